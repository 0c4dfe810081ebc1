"""The running server: it polls, hands messages to each partition's worker, and commits."""
