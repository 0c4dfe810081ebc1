"""Learning from people's answers which flights matter to them."""
