"""Storing messages. The topics may come in any order, and a message may come twice."""
