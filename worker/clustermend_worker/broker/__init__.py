"""Kafka: clients, topics, and the records that go in and out."""
