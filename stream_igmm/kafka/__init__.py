"""What the server and its clients share: the connection, the topics and their records."""
