"""What the server keeps in Kafka in order to carry on after a restart."""
