"""The command line. A command parses its options, calls a function in `app/`, and prints.

Each command imports what it needs when it runs, so that `--help` is quick.
"""
