"""The schema of every message and stored format, and conversions to and from the engine's types.

No class from `engine`, `model` or `flights` is ever serialised directly, so renaming one of their
fields changes no byte. docs/reference/compatibility.md says how to change a format.
"""
