"""What a user can do, as typed functions that any front end can call.

A function here returns its result, raises `InputError` for what the user can mend, and reports
progress and warnings to a `Feedback`. It never prints.
"""
