"""The server that `stream-igmm serve` runs."""
