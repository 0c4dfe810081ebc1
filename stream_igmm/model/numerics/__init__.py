"""Gaussians and their estimation. Nothing here knows of flights, patterns or reviews."""
