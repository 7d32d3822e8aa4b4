"""The records in Kafka: their types, how incoming ones are decoded, and how outgoing ones are held.

- `events` defines the feedback events, results and changes. `schemas` gives their JSON Schemas.
- `decoding` turns a Kafka record into events. For a record that is not in the standard form, it
  uses `unwrapping` (envelopes), `spelling` (field names), and `values` and `times` (field values).
- `outgoing` is the form in which results and changes wait in the outbox.
"""
