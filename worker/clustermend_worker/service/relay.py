"""From the outbox to Kafka.

A worker publishes its own commits. If one of them builds on another worker's commit, it first waits
until that is out, which keeps each cluster's versions in order. An entry that is left for too long
is published by whoever finds it, oldest first.
"""

import logging
from collections.abc import Callable

from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.clock import Clock
from clustermend_worker.engine.batch import Batch
from clustermend_worker.service.committer import Committer
from clustermend_worker.service.logs import event_log
from clustermend_worker.settings import Settings
from clustermend_worker.store import outbox

log = event_log(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.0005, 0.02


class Relay:
    def __init__(
        self, settings: Settings, committer: Committer, publisher: Publisher, clock: Clock
    ) -> None:
        self._takeover_ms = settings.outbox_takeover_seconds * 1000
        self._committer, self._publisher, self._clock = committer, publisher, clock

    def publish(self, batch: Batch, entries: list[outbox.Entry], beat: Callable[[], None]) -> None:
        """Return once Kafka has the batch's records. Its own entry is the last of `entries`.

        `beat` is called while other commits go first, to show that the loop is not stuck.
        """
        *earlier, own = entries
        ahead = {entry.token for entry in earlier if _must_follow(batch, entry)}
        pause = _FIRST_PAUSE
        while ahead:
            beat()
            self._clock.sleep(pause := min(pause * 1.5, _LONGEST_PAUSE))
            waiting = {entry.token for entry in self.take_over()}
            if own.token not in waiting:
                return  # It became overdue meanwhile, and has been taken over.
            ahead &= waiting
        self._publisher.publish(batch.payload)

    def take_over(self) -> list[outbox.Entry]:
        """Publish the entries that are overdue, and return the others."""
        redis = self._committer.redis
        entries, now = outbox.waiting(redis)
        overdue = [entry for entry in entries if now - entry.committed_at > self._takeover_ms]
        if overdue:
            self._committer.write_barrier()
            self._committer.wait_until_durable()
        for entry in overdue:
            if outbox.forward(redis, entry, self._publisher.publish):
                message = "published a commit that was left in the outbox"
                log(logging.WARNING, "outbox_takeover", message, records=entry.records)
        return entries[len(overdue) :]


def _must_follow(batch: Batch, earlier: outbox.Entry) -> bool:
    """Whether an earlier commit must be published before this batch."""
    for outcome in batch.outcomes:
        if outcome.result.status == "duplicate":
            # The original may be in any earlier commit, and its result must be out before the
            # duplicate's offset is committed.
            return True
        if outcome.edit and any(d.previous_edit in earlier.edits for d in outcome.edit.deltas):
            return True
    return False
