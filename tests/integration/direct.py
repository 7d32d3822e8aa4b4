"""The worker's Redis side, driven without Kafka: for the many tests of what events mean."""

import json
from itertools import count

from msgspec import msgpack

from clustermend_worker.service.committer import Committer
from clustermend_worker.service.metrics import Metrics
from clustermend_worker.store import outbox
from clustermend_worker.store.snapshot import take_snapshot
from clustermend_worker.wire.decoding import decode
from clustermend_worker.wire.outgoing import OutboxPayload

_serial = count(1)


class Direct:
    """Commits events to real Redis, and keeps the records that a worker would publish."""

    def __init__(self, settings):
        self.settings = settings
        self.committer = Committer(settings, Metrics())
        self.redis = self.committer.redis
        self.records = []

    def __call__(self, **event):
        """The result of one event."""
        return self.apply([event])[0]

    def requests(self, events):
        return [decode(json.dumps(e).encode(), (), f"auto-{next(_serial)}") for e in events]

    def apply(self, events):
        """The results of events, which go in as few batches as they can."""
        requests, results = self.requests(events), []
        self.committer.open()
        while len(results) < len(requests):
            if commit := self.committer.commit(requests[len(results) :], lambda _: {}):
                results += [outcome.result for outcome in commit.batch.outcomes]
                self.records += [record for wave in commit.batch.payload.waves for record in wave]
                outbox.release(self.redis, commit.entries[-1])
        return results

    def commit(self, requests, positions=None):
        """Commit one batch and leave it in the outbox, as a worker does that is slow to publish."""
        self.committer.open()
        return self.committer.commit(requests, lambda _: positions or {}).entries[-1]

    def unpublished(self):
        """The records in the outbox, oldest first."""
        payloads = (
            self.redis.call("HGET", self.redis.keys.outbox_records, entry.token)
            for entry in outbox.waiting(self.redis)[0]
        )
        waves = (w for value in payloads for w in msgpack.decode(value, type=OutboxPayload).waves)
        return [record for wave in waves for record in wave]

    @property
    def changes(self):
        return [json.loads(record.value) for record in self.records if record.channel == "changes"]

    def clusters(self):
        """The stored record of each live cluster."""
        return {cluster.id: cluster for cluster in take_snapshot(self.redis).live()}

    def members(self):
        return {name: set(cluster.items) for name, cluster in self.clusters().items()}
