"""The worker's Redis side, driven without Kafka: for the many tests of what events mean."""

import json
from itertools import count

from msgspec import msgpack

from clustermend_worker.clock import Clock
from clustermend_worker.engine.batch import Defect, edit_batch
from clustermend_worker.problems import Conflict
from clustermend_worker.service.committer import Committer
from clustermend_worker.service.retry import RetryState
from clustermend_worker.store import outbox
from clustermend_worker.store.snapshot import take_snapshot
from clustermend_worker.wire.decoding import decode
from clustermend_worker.wire.outgoing import OutboxPayload

_serial = count(1)


class Direct:
    """Commits events to real Redis, and keeps the records that a worker would publish."""

    def __init__(self, settings):
        self.settings = settings
        self.committer = Committer(settings)
        self.redis = self.committer.redis
        self.records = []

    def __call__(self, **event):
        """The result of one event."""
        return self.apply([event])[0]

    def submissions(self, events):
        return [decode(json.dumps(e).encode(), (), f"auto-{next(_serial)}") for e in events]

    def apply(self, events):
        """The results of events, which go in as few batches as they can."""
        state, results = RetryState(self.settings.batch_size), []
        state.backlog.submissions = self.submissions(events)
        self.committer.open()
        while state.backlog:
            try:
                batch, entry = self._commit(state.next_events(), {}, state.blame.set_aside)
            except Conflict:
                state.lost_race()
            except Defect as defect:
                state.met_defect(defect)
            else:
                results += [outcome.result for outcome in batch.outcomes]
                self.records += [record for wave in batch.payload.waves for record in wave]
                outbox.release(self.redis, entry)
                state.sending(batch)
                state.finish()
        return results

    def commit(self, submissions, positions=None):
        """Commit one batch and leave it in the outbox, as a worker does that is slow to publish."""
        self.committer.open()
        return self._commit(submissions, positions or {}, {})[1]

    def _commit(self, submissions, positions, set_aside):
        batch = edit_batch(self.committer.read(submissions), submissions, Clock(), set_aside)
        return batch, self.committer.commit(batch, positions)[-1]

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
