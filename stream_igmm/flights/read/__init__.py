"""From files to tables, and from a table to its recordings."""
