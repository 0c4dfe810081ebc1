"""The stored form of a fleet's model, the same in files, snapshots, state and commands.

scoring.py            the fields in docs/reference/snapshots.md, which outside programs read
context.py            what context adds to a flight, in format version 2
layout.py             what a vector's values mean, and the limits of its sensors
root.py               the whole model, with the learner's private fields and the decision log
conversion.py         to and from the model in memory
validation.py         the checks that involve more than one value
"""
