"""Ordering across partitions: an event finds the items and events that were sent before it.

Kafka keeps order only within a partition. So a report may be polled before the `add` that creates
its item, or an undo before the event that it takes back. An event that names an unknown item or
event is therefore not rejected at once. The worker first searches the unfinished records of the
other partitions for a *provider*: a record that will make the name known. If there is one, the
event and the rest of its partition wait for it. If there is none, the name is simply wrong.

Waits can form a cycle, which is a deadlock, but only if some event waits for a record that was sent
after it. The earliest event in the cycle is such an event, so it gives up its wait. Every worker
stores its waits in Redis, so that a cycle across workers can be seen.
"""

from collections.abc import Collection, Mapping

from clustermend_worker.broker.inbox import committed_with_metadata
from clustermend_worker.broker.lookahead import Lookahead
from clustermend_worker.broker.topics import Admin, Topic
from clustermend_worker.clock import Clock
from clustermend_worker.errors import Unavailable
from clustermend_worker.settings import Settings
from clustermend_worker.store import positions, waits
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.waits import Wait
from clustermend_worker.wire.decoding import Dependency, Submission

# How long the group's committed offsets are cached. Redis usually shows progress first, so they
# are not worth a request to Kafka at every check.
_COMMITTED_CACHE_SECONDS = 1.0


class Ordering:
    """The waits in one worker's partitions. It connects to Kafka only when it first searches."""

    def __init__(self, settings: Settings, topic: Topic, redis: Redis, clock: Clock) -> None:
        self._settings = settings
        self._topic = topic
        self._redis = redis
        self._clock = clock
        self._admin = Admin(settings)
        self._lookahead: Lookahead | None = None
        self._waits: dict[int, Wait] = {}
        # In each partition, the offset of the last event that gave up its wait to end a deadlock.
        self._given_up: dict[int, int] = {}
        # For each of this worker's partitions, the offsets at which its search of the others ends.
        # They are read after its records were polled, so all that was sent earlier lies before.
        self._search_ends: dict[int, dict[int, int]] = {}
        # Every partition's end offset, cached until more records are polled.
        self._end_offsets: dict[int, int] | None = None
        # The result of `_progress`, cached until the next batch.
        self._cached_progress: dict[int, int] | None = None
        self._committed: dict[int, int] = {}
        self._committed_due = 0.0

    def close(self) -> None:
        """Close the connections to Kafka. The next search opens them again."""
        self._admin.close()
        if self._lookahead is not None:
            self._lookahead.close()
        self._lookahead = None

    def note_new_records(self, partitions: Collection[int]) -> None:
        """Forget the waits and the cached end offsets that a poll of these partitions outdates."""
        for partition in partitions:
            self._end_offsets = None
            self._search_ends.pop(partition, None)
            self._waits.pop(partition, None)

    def update_waits(self, first_offsets: Mapping[int, int]) -> set[int]:
        """End the waits that are over or deadlocked, and return the partitions that still wait.

        Call this before each batch, with the offset of each partition's first unfinished record.
        """
        self._cached_progress = None
        # After a lost race, the event that waited may have other events ahead of it again.
        self._waits = {
            partition: wait
            for partition, wait in self._waits.items()
            if first_offsets.get(partition) == wait.offset
        }
        if self._waits:
            progress = self._progress()
            self._waits = {
                partition: wait
                for partition, wait in self._waits.items()
                if not _is_over(wait, progress)
            }
            if self._waits:
                self._break_deadlocks(progress)
        return set(self._waits)

    def must_wait(self, submission: Submission, names: list[Dependency]) -> bool:
        """Return whether an event must wait for a provider of one of its unknown `names`.

        If it must, the wait is recorded here and in Redis.
        """
        record = submission.record
        if self._given_up.get(record.partition) == record.offset:
            return False
        try:
            providers = self._find_providers(record.partition, names)
        except Unavailable:
            self.close()
            raise
        if not providers:
            return False
        wait = Wait(offset=record.offset, timestamp=record.timestamp, awaited=providers)
        waits.announce(self._redis, self._topic.position_key(record.partition), wait)
        self._waits[record.partition] = wait
        return True

    def _break_deadlocks(self, progress: Mapping[int, int]) -> None:
        """Give up each of this worker's waits that is the earliest in a deadlock."""
        keys = {p: self._topic.position_key(p) for p in range(self._topic.partitions)}
        all_waits = waits.read_announced(self._redis, keys) | self._waits
        for partition in list(self._waits):
            if must_give_up(partition, all_waits, progress):
                self._given_up[partition] = self._waits.pop(partition).offset

    def _find_providers(self, partition: int, names: list[Dependency]) -> dict[int, int]:
        """Return the offset to wait for in each other partition that may provide a name."""
        if self._lookahead is None:
            self._lookahead = Lookahead(self._settings, self._topic.name)
            self._search_ends = {}
            self._end_offsets = None
        if partition not in self._search_ends:
            if self._end_offsets is None:
                self._refresh_topic()
                self._end_offsets = self._lookahead.end_offsets(self._topic, self._progress())
            self._search_ends[partition] = {
                other: end for other, end in self._end_offsets.items() if other != partition
            }
        return self._lookahead.find_providers(names, self._progress(), self._search_ends[partition])

    def _refresh_topic(self) -> None:
        """Notice partitions that were added to the topic. Raise Unavailable if it was deleted."""
        current = self._admin.existing_topics("feedback").get("feedback")
        if current is None or current.id != self._topic.id:
            raise Unavailable("kafka", f"the topic {self._topic.name} has been deleted")
        if current != self._topic:
            self._topic = current
            self._cached_progress = None

    def _progress(self) -> dict[int, int]:
        """Return the first unfinished offset in each partition, whichever worker has it.

        Redis learns of progress first. But only the group's committed offsets move past records
        that were aborted or skipped, so the later of the two counts.
        """
        if self._cached_progress is None:
            if self._clock.monotonic() >= self._committed_due:
                committed = committed_with_metadata(self._admin, self._topic)
                self._committed = {p: offset for p, (offset, _) in committed.items()}
                self._committed_due = self._clock.monotonic() + _COMMITTED_CACHE_SECONDS
            stored = self._topic.by_partition(positions.read_offsets(self._redis))
            self._cached_progress = {
                p: max(offset, self._committed.get(p, 0)) for p, offset in stored.items()
            }
        return self._cached_progress


def must_give_up(
    partition: int, all_waits: Mapping[int, Wait], progress: Mapping[int, int]
) -> bool:
    """Return whether a partition is deadlocked, and has the earliest event in the deadlock.

    A wait ends when any one of its providers is finished. So it is deadlocked only if every record
    that it waits for, directly or through other waits, is itself blocked by a wait.

    Args:
        all_waits: the latest wait of each partition, from all workers. Some may be over.
        progress: the first unfinished offset in each partition.
    """
    blocked: set[int] = set()
    to_visit = [partition]
    while to_visit:
        for other, provider_offset in all_waits[to_visit.pop()].awaited.items():
            wait = all_waits.get(other)
            if wait is None:
                return False
            blocks_provider = progress.get(other, 0) <= wait.offset <= provider_offset
            if not blocks_provider or _is_over(wait, progress):
                return False
            if other not in blocked:
                blocked.add(other)
                to_visit.append(other)
    return partition == min(blocked, key=lambda p: (all_waits[p].timestamp, p))


def _is_over(wait: Wait, progress: Mapping[int, int]) -> bool:
    """Return whether any one of the records that an event waits for is finished."""
    return any(progress.get(partition, 0) > offset for partition, offset in wait.awaited.items())
