"""From the outbox to Kafka.

A worker publishes its own commits. If one of them builds on another worker's commit, it first waits
until that is out, which keeps each cluster's versions in order. An entry that is left for too long
is published by whoever finds it, oldest first.
"""

import logging

from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.clock import Clock
from clustermend_worker.engine.outcome import Batch
from clustermend_worker.service.committer import Committer
from clustermend_worker.service.logs import event_log
from clustermend_worker.service.monitor import Monitor
from clustermend_worker.settings import Settings
from clustermend_worker.store import outbox
from clustermend_worker.wire.outgoing import OutboxPayload

log = event_log(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.0005, 0.02


class Relay:
    def __init__(
        self,
        settings: Settings,
        committer: Committer,
        publisher: Publisher,
        monitor: Monitor,
        clock: Clock,
    ) -> None:
        self._takeover_ms = settings.outbox_takeover_seconds * 1000
        self._committer, self._publisher = committer, publisher
        self._monitor, self._clock = monitor, clock

    def publish(self, batch: Batch, entries: list[outbox.Entry]) -> dict[str, int]:
        """Return once Kafka has the batch's records, with the offsets that they reach.

        Its own entry is the last of `entries`.
        """
        *earlier, own = entries
        ahead = {entry.token for entry in earlier if _must_follow(batch, entry)}
        pause = _FIRST_PAUSE
        while ahead:
            self._monitor.beat()
            self._clock.sleep(pause := min(pause * 1.5, _LONGEST_PAUSE))
            waiting = {entry.token for entry in self.take_over()}
            if own.token not in waiting:
                return {}  # It became overdue meanwhile, and has been taken over.
            ahead &= waiting
        return self._send(batch.payload, own)

    def take_over(self) -> list[outbox.Entry]:
        """Publish the entries that are overdue, and return the others."""
        redis = self._committer.redis
        entries, now = outbox.waiting(redis)
        overdue = [entry for entry in entries if now - entry.committed_at > self._takeover_ms]
        if overdue:
            self._committer.durability.wait_for_all()
        for entry in overdue:
            if (payload := outbox.read_payload(redis, entry)) is not None:
                outbox.release(redis, entry, self._send(payload, entry))
                message = "published a commit that was left in the outbox"
                log(logging.WARNING, "outbox_takeover", message, records=entry.records)
        return entries[len(overdue) :]

    def _send(self, payload: OutboxPayload, entry: outbox.Entry) -> dict[str, int]:
        # Take the topics' ids first. An old topic's offsets must never count for a new one.
        topics = {topic.name: topic for topic in self._monitor.topics().values()}
        ends = self._publisher.publish(payload, entry.id)
        return {topics[name].position_key(partition): at for (name, partition), at in ends.items()}


def _must_follow(batch: Batch, earlier: outbox.Entry) -> bool:
    """Whether an earlier commit must be published before this batch."""
    for outcome in batch.outcomes:
        if outcome.result.status == "duplicate":
            # The original may be in any earlier commit, and its result must be out before the
            # duplicate's offset is committed.
            return True
        if outcome.settled:  # Their first results may be in any earlier commit too.
            return True
        if (edit := outcome.edit) is None:
            continue
        if any(delta.previous_edit in earlier.edits for delta in edit.deltas):
            return True
        if earlier.removes and edit.entered and not edit.left:  # It may add the very same item.
            return True
    return False
