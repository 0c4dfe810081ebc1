"""What people have approved, how they decide, and what counts as news against it."""
