"""A folder of logs in, and their flights out: `run.py` has the steps."""
