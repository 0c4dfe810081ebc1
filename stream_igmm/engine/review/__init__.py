"""What people see of a model's patterns, what they can decide, and the record of it."""
