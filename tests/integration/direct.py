"""The worker's Redis side, driven without Kafka: for the many tests of what events mean."""

import json
import time
from itertools import count
from types import SimpleNamespace

import msgspec

from clustermend_worker.admin.sync.run import SyncOptions, sync
from clustermend_worker.clock import Clock
from clustermend_worker.engine.batch import edit_batch
from clustermend_worker.engine.outcome import Defect
from clustermend_worker.engine.read.prefetch import Outdated
from clustermend_worker.errors import Conflict
from clustermend_worker.service.committer import Committer
from clustermend_worker.service.retry import RetryState
from clustermend_worker.store import outbox
from clustermend_worker.store.snapshot import take_snapshot
from clustermend_worker.wire.decoding import decode

_serial = count(time.time_ns())  # Stored samples have used the ids of earlier runs.


class Direct:
    """A worker without Kafka. It commits to real Redis, and keeps what it would publish."""

    def __init__(self, settings):
        self.settings = settings
        self.committer = Committer(settings)
        self.redis = self.committer.redis
        self.records = []

    def __call__(self, **event):
        """Apply one event, and return its result."""
        return self.apply([event])[0]

    def submit(self, events):
        """Apply events that are given as the client's types, and return their results."""
        return self.apply(msgspec.to_builtins(events))

    def sync(self, dataset, **options):
        """Run a sync whose events are applied here, and return its report."""
        return sync(dataset, self.settings, SyncOptions(**options), self.submit)

    def submissions(self, events):
        """Decode events as if they had been read from one Kafka partition."""
        found = [decode(json.dumps(e).encode(), (), f"auto-{next(_serial)}") for e in events]
        for offset, submission in enumerate(found):
            submission.record = SimpleNamespace(partition=0, offset=offset, timestamp=0)
        return found

    def apply(self, events):
        """Apply events in as few batches as possible, and return their results."""
        state, results = RetryState(self.settings.batch_size), []
        state.backlog.add(self.submissions(events))
        self.committer.open()
        while state.backlog.has_work():
            try:
                batch, entry = self._commit(state.next_events(), {}, state.blame.set_aside)
            except Outdated:
                self.committer.open()
            except Conflict:
                state.handle_lost_race()
            except Defect as defect:
                state.handle_defect(defect)
            else:
                results += [outcome.result for outcome in batch.outcomes]
                self.records += [record for wave in batch.payload.waves for record in wave]
                outbox.release(self.redis, entry)
                state.mark_in_doubt(batch)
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
        """Return the records in the outbox, oldest first."""
        payloads = (outbox.read_payload(self.redis, e) for e in outbox.read_entries(self.redis)[0])
        return [record for payload in payloads for wave in payload.waves for record in wave]

    @property
    def changes(self):
        """The values that a worker would have published in the changes topic."""
        return [json.loads(record.value) for record in self.records if record.channel == "changes"]

    @property
    def results(self):
        """The values that a worker would have published in the results topic."""
        return [json.loads(record.value) for record in self.records if record.channel == "results"]

    def clusters(self):
        """Return the stored record of each live cluster, by id."""
        return {cluster.id: cluster for cluster in take_snapshot(self.redis).live()}

    def homes(self):
        """Return the id of each item's cluster."""
        return {item: name for name, items in self.members().items() for item in items}

    def members(self):
        """Return the items of each live cluster, by id."""
        return {name: set(cluster.items) for name, cluster in self.clusters().items()}
