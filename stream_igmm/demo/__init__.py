"""The scripted demo and the simulated feed."""
