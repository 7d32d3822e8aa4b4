"""Restoring, from Kafka, the edits that Redis has lost."""
