"""Programs that talk to a deployment from outside the server."""
