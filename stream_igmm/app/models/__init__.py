"""Looking at a model and changing it, whether it is in a file or belongs to a live fleet."""
