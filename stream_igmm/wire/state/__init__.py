"""The records of the state topic, from which a service restores its fleets."""
