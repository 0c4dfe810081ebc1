"""Whether a vector's sensors can be believed."""
