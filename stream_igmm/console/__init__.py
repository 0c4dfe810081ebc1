"""The operations console: pages for people, and the same content as JSON for programs."""
