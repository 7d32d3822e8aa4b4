"""Step 7 of the loop: publishing commits from the outbox in Redis to Kafka.

A worker publishes its own commits. If a commit builds on another worker's commit, it first waits
until that one is published, which keeps each cluster's versions in order. An entry that stays in
the outbox for longer than `outbox_takeover_seconds` is *taken over*: whichever worker finds it
publishes it, oldest entry first.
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

# While a commit waits for earlier ones, the pause between two reads of the outbox grows from the
# minimum to the maximum. Both are short, because the pause adds to the events' latency.
_MIN_BACKOFF_SECONDS = 0.0005
_MAX_BACKOFF_SECONDS = 0.02


class Relay:
    """The publisher of outbox entries: this worker's own, and overdue ones of any worker."""

    def __init__(
        self,
        settings: Settings,
        committer: Committer,
        publisher: Publisher,
        monitor: Monitor,
        clock: Clock,
    ) -> None:
        self._takeover_ms = settings.outbox_takeover_seconds * 1000
        self._committer = committer
        self._publisher = publisher
        self._monitor = monitor
        self._clock = clock

    def publish(self, batch: Batch, entries: list[outbox.Entry]) -> dict[str, int]:
        """Publish a batch after the commits that it builds on, and wait until Kafka has it all.

        Args:
            entries: the outbox as the commit left it, with the batch's own entry last.

        Returns:
            The offsets after the batch's records, by position key. There are none if the batch was
            taken over.
        """
        *earlier, own = entries
        blocking = {entry.token for entry in earlier if _must_follow(batch, entry)}
        backoff = _MIN_BACKOFF_SECONDS
        while blocking:
            self._monitor.heartbeat()
            backoff = min(backoff * 1.5, _MAX_BACKOFF_SECONDS)
            self._clock.sleep(backoff)
            unpublished = {entry.token for entry in self.take_over_overdue()}
            if own.token not in unpublished:
                return {}  # The batch's own entry became overdue meanwhile, and was taken over.
            blocking &= unpublished
        return self._send(batch.payload, own)

    def take_over_overdue(self) -> list[outbox.Entry]:
        """Publish and release the outbox entries that are overdue, and return the other entries."""
        redis = self._committer.redis
        entries, now_ms = outbox.read_entries(redis)
        overdue = [entry for entry in entries if now_ms - entry.committed_at > self._takeover_ms]
        if overdue:
            # An entry's worker may have died before the commit was durable.
            self._committer.durability.wait_for_all()
        for entry in overdue:
            payload = outbox.read_payload(redis, entry)
            if payload is None:  # Another worker has released the entry meanwhile.
                continue
            outbox.release(redis, entry, self._send(payload, entry))
            message = "published a commit that was left in the outbox"
            log(logging.WARNING, "outbox_takeover", message, records=entry.records)
        return entries[len(overdue) :]

    def _send(self, payload: OutboxPayload, entry: outbox.Entry) -> dict[str, int]:
        """Send one entry's records, and return the offsets after them, by position key."""
        # The topics' ids are taken before sending, so that the offsets of a topic that is deleted
        # meanwhile never count for a new topic of the same name.
        topics = {topic.name: topic for topic in self._monitor.topics().values()}
        end_offsets = self._publisher.publish(payload, entry.id)
        return {
            topics[name].position_key(partition): offset
            for (name, partition), offset in end_offsets.items()
        }


def _must_follow(batch: Batch, earlier: outbox.Entry) -> bool:
    """Return whether a batch may be published only after an earlier commit has been."""
    for outcome in batch.outcomes:
        if outcome.result.status == "duplicate":
            # The original event may be in any earlier commit, and its result must be published
            # before the duplicate's offset is committed.
            return True
        if outcome.settled:
            # A held report's final result must follow its first, which any earlier commit may have.
            return True
        edit = outcome.edit
        if edit is None:
            continue
        if any(delta.previous_edit in earlier.edits for delta in edit.deltas):
            # The earlier commit made the previous version of a cluster that this edit changes.
            return True
        if earlier.removes and edit.entered and not edit.left:
            # This edit adds an item, which may be the very item that the earlier commit removed.
            return True
    return False
