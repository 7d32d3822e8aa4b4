"""Letting an event see what was sent before it, in whichever partition.

An event that names an unknown item or event is not rejected at once. We look at all that the other
partitions hold and the workers have not finished. If a record there brings the name, the event and
its partition wait for that. If none does, it is a typo.

Waits can form a circle, but only if one of them is for a record that was sent after the waiting
event. The earliest event in the circle is such a one, and gives up.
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
from clustermend_worker.wire.decoding import Name, Submission

_COMMITTED_SECONDS = 1.0  # How often the group's offsets are read, while they matter.


class Ordering:
    """The waits in one worker's partitions. It connects to Kafka when it first has to look."""

    def __init__(self, settings: Settings, topic: Topic, redis: Redis, clock: Clock) -> None:
        self._settings, self._topic, self._redis, self._clock = settings, topic, redis, clock
        self._admin = Admin(settings)
        self._lookahead: Lookahead | None = None
        self._waits: dict[int, Wait] = {}
        self._given_up: dict[int, int] = {}
        # What came before a partition's polled records lies before the ends that were seen next.
        self._ends: dict[int, dict[int, int]] = {}
        self._latest_ends: dict[int, int] | None = None
        self._reached: dict[int, int] | None = None
        self._committed: dict[int, int] = {}
        self._committed_due = 0.0

    def close(self) -> None:
        self._admin.close()
        if self._lookahead is not None:
            self._lookahead.close()
        self._lookahead = None

    def polled(self, partitions: Collection[int]) -> None:
        """New records have come in these partitions."""
        for partition in partitions:
            self._latest_ends = None
            self._ends.pop(partition, None)
            self._waits.pop(partition, None)

    def waiting(self, firsts: Mapping[int, int]) -> set[int]:
        """The partitions that must go on waiting, given the offset of each one's first event.

        Call it before each batch. After a lost race, the event that waited may not be first.
        """
        self._reached = None
        self._waits = {p: wait for p, wait in self._waits.items() if firsts.get(p) == wait.offset}
        if self._waits:
            reached = self._progress()
            self._waits = {p: w for p, w in self._waits.items() if not _is_over(w, reached)}
        if self._waits:
            places = {p: self._topic.position_key(p) for p in range(self._topic.partitions)}
            everyones = waits.announced(self._redis, places) | self._waits
            for partition in [p for p in self._waits if must_give_up(p, everyones, reached)]:
                self._given_up[partition] = self._waits.pop(partition).offset
        return set(self._waits)

    def must_wait(self, submission: Submission, names: list[Name]) -> bool:
        """Whether a record in another partition may still bring one of these unknown names."""
        record = submission.record
        if self._given_up.get(record.partition) == record.offset:
            return False
        try:
            awaited = self._providers(record.partition, names)
        except Unavailable:
            self.close()
            raise
        if awaited:
            wait = Wait(offset=record.offset, timestamp=record.timestamp, awaited=awaited)
            waits.announce(self._redis, self._topic.position_key(record.partition), wait)
            self._waits[record.partition] = wait
        return bool(awaited)

    def _providers(self, own: int, names: list[Name]) -> dict[int, int]:
        if self._lookahead is None:
            self._lookahead = Lookahead(self._settings, self._topic.name)
            self._ends, self._latest_ends = {}, None
        if own not in self._ends:
            if self._latest_ends is None:
                self._notice_new_partitions()
                self._latest_ends = self._lookahead.ends(self._topic, self._progress())
            self._ends[own] = {p: end for p, end in self._latest_ends.items() if p != own}
        return self._lookahead.providers(names, self._progress(), self._ends[own])

    def _notice_new_partitions(self) -> None:
        now = self._admin.existing("feedback").get("feedback")
        if now is None or now.id != self._topic.id:
            raise Unavailable("kafka", f"the topic {self._topic.name} has been deleted")
        if now != self._topic:
            self._topic, self._reached = now, None

    def _progress(self) -> dict[int, int]:
        """The first unfinished offset in each partition.

        Redis knows first. Only the group's offsets pass records that were aborted or skipped.
        """
        if self._reached is None:
            if self._clock.monotonic() >= self._committed_due:
                found = committed_with_metadata(self._admin, self._topic)
                self._committed = {partition: offset for partition, (offset, _) in found.items()}
                self._committed_due = self._clock.monotonic() + _COMMITTED_SECONDS
            stored = self._topic.by_partition(positions.stored(self._redis))
            self._reached = {p: max(at, self._committed.get(p, 0)) for p, at in stored.items()}
        return self._reached


def must_give_up(own: int, everyones: Mapping[int, Wait], reached: Mapping[int, int]) -> bool:
    """Whether a partition waits in a circle that nothing can end, and has its earliest event."""
    seen: set[int] = set()
    ahead = [own]
    while ahead:
        for partition, offset in everyones[ahead.pop()].awaited.items():
            wait = everyones.get(partition)
            stands_before = wait and reached.get(partition, 0) <= wait.offset <= offset
            if wait is None or not stands_before or _is_over(wait, reached):
                return False
            if partition not in seen:
                seen.add(partition)
                ahead.append(partition)
    return own == min(seen, key=lambda partition: (everyones[partition].timestamp, partition))


def _is_over(wait: Wait, reached: Mapping[int, int]) -> bool:
    return any(reached.get(partition, 0) > offset for partition, offset in wait.awaited.items())
