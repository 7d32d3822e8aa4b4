"""Noticing that Redis has lost published edits, and restoring them from Kafka."""
