"""From tables to vectors."""
