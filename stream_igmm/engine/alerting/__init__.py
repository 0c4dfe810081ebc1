"""Which alerts are raised, in what words, and how severe each is."""
