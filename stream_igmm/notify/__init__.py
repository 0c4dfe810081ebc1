"""Sends alerts from Kafka to chat, mail, pagers and webhooks, at least once."""
