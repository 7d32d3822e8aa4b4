"""The feedback topic, as one member of the workers' group reads it."""

import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import astuple, dataclass
from typing import Any

from kafka import OffsetAndMetadata, TopicPartition

from clustermend_worker.broker.connection import discard, open_consumer, talking_to_kafka
from clustermend_worker.broker.topics import Admin, Topic
from clustermend_worker.broker.workarounds import hear_of_resets, known_positions
from clustermend_worker.errors import Unavailable
from clustermend_worker.settings import Settings

_JOIN_POLL_SECONDS = 0.2
_JOIN_SECONDS = 10


@dataclass(frozen=True, slots=True)
class OffsetMetadata:
    """What is committed beside an offset.

    Attributes:
        topic_id: if it is not the topic's id now, the offset is from an earlier topic of that name.
        generation, stored: the load in Redis, and the position that Redis had confirmed. If Redis
            is behind that position now, it has lost commits.
    """

    topic_id: str
    generation: str = ""
    stored: int = 0

    @classmethod
    def parse(cls, text: str | None) -> "OffsetMetadata | None":
        """None if the offset was set by something else, such as an operator's tool."""
        match (text or "").split("|"):
            case ["clustermend", topic_id, generation, stored, *_] if stored.isdecimal():
                return cls(topic_id, generation, int(stored))
        return None

    def __str__(self) -> str:
        return "|".join(map(str, ("clustermend", *astuple(self))))


def committed_with_metadata(admin: Admin, topic: Topic) -> dict[int, tuple[int, OffsetMetadata]]:
    """The group's offsets in this topic. Any from an earlier topic of its name are left out."""
    found = {
        partition: (entry.offset, OffsetMetadata.parse(entry.metadata) or OffsetMetadata(topic.id))
        for partition, entry in admin.committed(topic).items()
    }
    return {partition: pair for partition, pair in found.items() if pair[1].topic_id == topic.id}


class Inbox:
    """Records in, offsets out.

    Attributes:
        partitions: those that the group has given to this worker.
        membership: changes at each rebalance. It is None until the worker has joined.
        metadata: the latest for each partition that this worker has had.
    """

    def __init__(self, settings: Settings, topic: Topic) -> None:
        self.topic = topic
        self.partitions: frozenset[int] = frozenset()
        self.membership: object = None
        self.metadata: dict[int, OffsetMetadata] = {}
        self._settings = settings
        self._finished: dict[int, int] = {}
        self._uncommitted: set[int] = set()
        self._paused: set[Any] = set()
        self._unread_from: dict[int, int] = {}
        self._consumer = open_consumer(settings, topic.name, group_id=settings.group)
        hear_of_resets(self._consumer, self._unread_from.__setitem__)
        self._consumer.subscribe([topic.name])

    def poll(
        self, seconds: float, held: Collection[int], stopping: Callable[[], bool]
    ) -> list[Any]:
        """The records that are there, up to a batch, after waiting `seconds` for the first.

        `held` has the partitions in which polled records are unfinished. These are paused.
        """
        consumer, deadline = self._consumer, time.monotonic() + _JOIN_SECONDS
        with talking_to_kafka(self._settings):
            self._pass_gaps(held)
            self._commit_async()
            self._pause(held)
            while True:
                found = consumer.poll(seconds * 1000, self._settings.batch_size)
                group = consumer.group_metadata()
                # Keep polling while the group forms: the client throws away a join that ends
                # between two polls.
                if found or group.state == "<stable>":
                    break
                if stopping() or time.monotonic() > deadline:
                    return []
                seconds = _JOIN_POLL_SECONDS
            if (group.generation_id, group.member_id) != self.membership:
                self._take_partitions(found)
                self.membership = group.generation_id, group.member_id
        return [record for records in found.values() for record in records]

    def deleted_unread(self) -> dict[int, range]:
        """The offsets that Kafka dropped before the group got to them. Each is reported once."""
        asked = {TopicPartition(self.topic.name, p): at for p, at in [*self._unread_from.items()]}
        if not asked:
            return {}
        with talking_to_kafka(self._settings):
            oldest = self._consumer.beginning_offsets([*asked])
        for partition in asked:
            del self._unread_from[partition.partition]
        return {p.partition: range(at, oldest[p]) for p, at in asked.items() if at < oldest[p]}

    def remember_stored(self, generation: str, stored: dict[int, int]) -> None:
        """Remember the positions that Redis has confirmed, to commit them beside the offsets."""
        for partition, position in stored.items():
            self.metadata[partition] = OffsetMetadata(self.topic.id, generation, position)

    def finish(self, ends: dict[int, int]) -> None:
        """Commit offsets before which every outcome is published."""
        self._finished |= ends
        self._uncommitted.update(ends)
        with talking_to_kafka(self._settings):
            self._commit_async()

    def close(self, *, commit: bool) -> None:
        """Leave the group. A commit that fails only means that records come again."""
        if commit and self._finished:
            with suppress(Unavailable), talking_to_kafka(self._settings):
                self._consumer.commit(self._offsets(self._finished), timeout_ms=3000)
        discard(self._consumer)

    def _pause(self, held: Collection[int]) -> None:
        if held or self._paused:
            assigned = self._consumer.assignment()
            self._consumer.resume(*self._paused & assigned)
            self._paused = {partition for partition in assigned if partition.partition in held}
            self._consumer.pause(*self._paused)

    def _pass_gaps(self, held: Collection[int]) -> None:
        """Finish offsets with no record: transactions' markers, and what is aborted or gone."""
        for partition, position in known_positions(self._consumer).items():
            is_idle = partition in self.partitions and partition not in held
            if is_idle and position > self._finished.get(partition, 0):
                self._finished[partition] = position
                self._uncommitted.add(partition)

    def _take_partitions(self, found: dict[Any, Any]) -> None:
        assigned, ahead = self._consumer.assignment(), {}
        for partition in assigned:
            committed = self._consumer.committed(partition, metadata=True, timeout_ms=5000)
            noted = OffsetMetadata.parse(committed and committed.metadata)
            if noted and noted.topic_id != self.topic.id:
                self._consumer.seek_to_beginning(partition)
                found.pop(partition, None)
                self._unread_from[partition.partition] = 0
            elif committed is None and partition.partition not in self._finished:
                self._unread_from[partition.partition] = 0
            elif noted:
                self.metadata[partition.partition] = noted
            # A rebalance may have failed our last commit of offsets. If so, send it again.
            finished = self._finished.get(partition.partition, 0)
            if finished > (committed.offset if committed else 0):
                ahead[partition.partition] = finished
        self.partitions = frozenset(partition.partition for partition in assigned)
        self._finished, self._uncommitted = ahead, set(ahead)

    def _commit_async(self) -> None:
        def heard(offsets: dict[Any, Any], reply: object) -> None:
            if isinstance(reply, Exception):
                self._uncommitted.update(self._finished.keys() & {p.partition for p in offsets})

        if self._uncommitted:
            offsets, self._uncommitted = self._offsets(self._uncommitted), set()
            self._consumer.commit_async(offsets, heard)

    def _offsets(self, partitions: Iterable[int]) -> dict[Any, Any]:
        blank = OffsetMetadata(self.topic.id)
        return {
            TopicPartition(self.topic.name, partition): OffsetAndMetadata(
                self._finished[partition], str(self.metadata.get(partition, blank)), -1
            )
            for partition in partitions
        }
