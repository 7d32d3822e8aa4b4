"""A worker's consumer of the feedback topic: polling records, and committing their offsets."""

import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import astuple, dataclass
from typing import Any

from kafka import OffsetAndMetadata, TopicPartition

from clustermend_worker.broker.connection import close_quietly, open_consumer, translating_errors
from clustermend_worker.broker.topics import Admin, Topic
from clustermend_worker.broker.workarounds import known_positions, on_offset_reset
from clustermend_worker.errors import Unavailable
from clustermend_worker.settings import Settings

# While the group forms, `poll` polls in steps of this length, so that it notices a stop.
_JOIN_POLL_SECONDS = 0.2
# `poll` returns after this long even if the group has not formed, so that the loop keeps running.
_JOIN_TIMEOUT_SECONDS = 10


@dataclass(frozen=True, slots=True)
class OffsetMetadata:
    """The metadata that a worker commits with each offset.

    Attributes:
        topic_id: the feedback topic's id. If the topic has another id later, it was deleted and
            created again, and the offset does not apply to it.
        generation: the load of the collection that was in Redis.
        stored: the position in the partition that Redis had confirmed. If Redis is behind that
            position later, it has lost commits.
    """

    topic_id: str
    generation: str = ""
    stored: int = 0

    @classmethod
    def parse(cls, text: str | None) -> "OffsetMetadata | None":
        """Parse an offset's metadata. Return None if no worker wrote it, as after a reset."""
        match (text or "").split("|"):
            case ["clustermend", topic_id, generation, stored, *_] if stored.isdecimal():
                return cls(topic_id, generation, int(stored))
        return None

    def __str__(self) -> str:
        return "|".join(map(str, ("clustermend", *astuple(self))))


def committed_with_metadata(admin: Admin, topic: Topic) -> dict[int, tuple[int, OffsetMetadata]]:
    """Return the workers' committed offset in each partition, with its metadata.

    Offsets from an earlier topic of the same name are left out.
    """
    offsets = {}
    for partition, committed in admin.committed(topic).items():
        metadata = OffsetMetadata.parse(committed.metadata) or OffsetMetadata(topic.id)
        if metadata.topic_id == topic.id:
            offsets[partition] = committed.offset, metadata
    return offsets


class Inbox:
    """One member of the workers' consumer group.

    Attributes:
        partitions: the partitions that the group has assigned to this worker.
        membership: a value that changes at each rebalance. It is None until the worker has joined.
        metadata: the latest offset metadata of each partition that this worker has ever had.
    """

    def __init__(self, settings: Settings, topic: Topic) -> None:
        self.topic = topic
        self.partitions: frozenset[int] = frozenset()
        self.membership: object = None
        self.metadata: dict[int, OffsetMetadata] = {}
        self._settings = settings
        # In each partition, the offset before which every record is finished.
        self._finished: dict[int, int] = {}
        # The partitions whose finished offset has yet to be sent to Kafka, or must be sent again.
        self._uncommitted: set[int] = set()
        self._paused: set[Any] = set()
        # For each partition that is read from its oldest record, the offset that was wanted.
        # Kafka has deleted any records between the two.
        self._wanted_offsets: dict[int, int] = {}
        self._consumer = open_consumer(settings, topic.name, group_id=settings.group)
        on_offset_reset(self._consumer, self._wanted_offsets.__setitem__)
        self._consumer.subscribe([topic.name])

    def poll(
        self, seconds: float, busy: Collection[int], is_stopping: Callable[[], bool]
    ) -> list[Any]:
        """Return up to `batch_size` records, after waiting up to `seconds` for the first.

        During a rebalance it waits longer, for the group to form.

        Args:
            busy: the partitions that still have unfinished records. They are paused for this poll.
        """
        consumer = self._consumer
        join_deadline = time.monotonic() + _JOIN_TIMEOUT_SECONDS
        with translating_errors(self._settings):
            self._finish_gaps(busy)
            self._commit_async()
            self._pause_only(busy)
            while True:
                fetched = consumer.poll(seconds * 1000, self._settings.batch_size)
                group = consumer.group_metadata()
                # Keep polling while the group forms: the client throws away a join that ends
                # between two polls.
                if fetched or group.state == "<stable>":
                    break
                if is_stopping() or time.monotonic() > join_deadline:
                    return []
                seconds = _JOIN_POLL_SECONDS
            if (group.generation_id, group.member_id) != self.membership:
                self._adopt_assignment(fetched)
                self.membership = group.generation_id, group.member_id
        return [record for records in fetched.values() for record in records]

    def take_deleted_unread(self) -> dict[int, range]:
        """Return the offsets that Kafka deleted before the group read them, each only once."""
        # The dictionary is copied, because the client's callback may add to it meanwhile.
        wanted = {
            TopicPartition(self.topic.name, partition): offset
            for partition, offset in list(self._wanted_offsets.items())
        }
        if not wanted:
            return {}
        with translating_errors(self._settings):
            oldest = self._consumer.beginning_offsets(list(wanted))
        for topic_partition in wanted:
            del self._wanted_offsets[topic_partition.partition]
        return {
            topic_partition.partition: range(offset, oldest[topic_partition])
            for topic_partition, offset in wanted.items()
            if offset < oldest[topic_partition]
        }

    def remember_stored(self, generation: str, stored: dict[int, int]) -> None:
        """Remember the positions that Redis has confirmed, to commit them as offset metadata."""
        for partition, position in stored.items():
            self.metadata[partition] = OffsetMetadata(self.topic.id, generation, position)

    def commit_offsets(self, offsets: dict[int, int]) -> None:
        """Commit offsets, without waiting. Every outcome before them must have been published."""
        self._finished |= offsets
        self._uncommitted.update(offsets)
        with translating_errors(self._settings):
            self._commit_async()

    def close(self, *, commit: bool) -> None:
        """Leave the group. With `commit`, first commit the finished offsets and wait for that.

        A failure of that commit is ignored, since it only means that records are delivered again.
        """
        if commit and self._finished:
            with suppress(Unavailable), translating_errors(self._settings):
                self._consumer.commit(self._offsets_to_commit(self._finished), timeout_ms=3000)
        close_quietly(self._consumer)

    def _pause_only(self, busy: Collection[int]) -> None:
        """Pause the busy partitions, and resume all others."""
        if busy or self._paused:
            assigned = self._consumer.assignment()
            self._consumer.resume(*self._paused & assigned)
            self._paused = {p for p in assigned if p.partition in busy}
            self._consumer.pause(*self._paused)

    def _finish_gaps(self, busy: Collection[int]) -> None:
        """In idle partitions, count as finished the offsets that the consumer has skipped.

        Those offsets deliver no record: they are transaction markers, or were aborted or deleted.
        """
        for partition, position in known_positions(self._consumer).items():
            is_idle = partition in self.partitions and partition not in busy
            if is_idle and position > self._finished.get(partition, 0):
                self._finished[partition] = position
                self._uncommitted.add(partition)

    def _adopt_assignment(self, fetched: dict[Any, Any]) -> None:
        """Take on the partitions of a rebalance, and read their committed offsets.

        Records that were fetched from an offset of an earlier topic are removed from `fetched`.
        """
        assigned = self._consumer.assignment()
        to_recommit = {}
        for topic_partition in assigned:
            partition = topic_partition.partition
            committed = self._consumer.committed(topic_partition, metadata=True, timeout_ms=5000)
            metadata = OffsetMetadata.parse(committed.metadata) if committed else None
            if metadata and metadata.topic_id != self.topic.id:
                # The offset is from an earlier topic of this name, so nothing here has been read.
                self._consumer.seek_to_beginning(topic_partition)
                fetched.pop(topic_partition, None)
                self._wanted_offsets[partition] = 0
            elif committed is None and partition not in self._finished:
                self._wanted_offsets[partition] = 0
            elif metadata:
                self.metadata[partition] = metadata
            # The rebalance may have made the last commit of offsets fail. If so, it is sent again.
            finished = self._finished.get(partition, 0)
            if finished > (committed.offset if committed else 0):
                to_recommit[partition] = finished
        self.partitions = frozenset(topic_partition.partition for topic_partition in assigned)
        self._finished = to_recommit
        self._uncommitted = set(to_recommit)

    def _commit_async(self) -> None:
        """Send the uncommitted offsets. If that commit fails, the next call sends them again."""

        def on_reply(offsets: dict[Any, Any], reply: object) -> None:
            if isinstance(reply, Exception):
                self._uncommitted.update(self._finished.keys() & {p.partition for p in offsets})

        if self._uncommitted:
            offsets = self._offsets_to_commit(self._uncommitted)
            self._uncommitted = set()
            self._consumer.commit_async(offsets, on_reply)

    def _offsets_to_commit(self, partitions: Iterable[int]) -> dict[Any, Any]:
        """Return these partitions' finished offsets and metadata, as the client takes them."""
        default = OffsetMetadata(self.topic.id)
        return {
            TopicPartition(self.topic.name, partition): OffsetAndMetadata(
                self._finished[partition], str(self.metadata.get(partition, default)), -1
            )
            for partition in partitions
        }
