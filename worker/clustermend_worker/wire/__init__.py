"""The records in Kafka: their types, decoding those that come in, and holding those that go out."""
