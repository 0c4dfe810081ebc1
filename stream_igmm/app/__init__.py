"""What a user can do, as typed functions that any front end can call."""
