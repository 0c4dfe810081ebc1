"""What a user does with a deployment on Kafka, apart from changing its models."""
