"""The running worker. Start with `loop`, which has the eight steps that every event goes through.

The steps:

- `intake` polls Kafka and decodes the records into the `backlog`.
- `ordering` makes an event wait if it refers to something that another partition has yet to create.
- `committer` reads from Redis, commits to it, and waits until the commit is durable.
- `relay` publishes commits from the outbox to Kafka.

Failures:

- `retry` remembers how far the current batch has come, so that the loop can resume it.
- `blame` finds the event that makes a batch fail or kills its worker.
- `turns` lets a batch through that keeps losing races against other workers.
- `recovery` notices when Redis has lost published edits, and can restore them.

Around the loop:

- `process` starts and stops the worker, and `runtime` tunes the interpreter.
- `monitor` probes Redis and Kafka, and `routes` serves the health checks and the metrics.
- `telemetry` records what the loop does, in `metrics` and `logs`.
"""
