"""Reading ahead of the workers, to learn which of the waiting events will bring which names."""

import time
from array import array
from bisect import bisect_left
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from kafka import TopicPartition

from clustermend_worker.broker.connection import (
    REQUEST_SECONDS,
    discard,
    open_consumer,
    talking_to_kafka,
)
from clustermend_worker.broker.topics import Topic
from clustermend_worker.broker.workarounds import known_positions
from clustermend_worker.errors import Unavailable
from clustermend_worker.settings import Settings
from clustermend_worker.wire.decoding import Name, Submission, decode_record

HORIZON = 50_000
"""How far it reads past the workers in one partition. This bounds its memory."""


@dataclass(slots=True)
class _Index:
    """The hash of each name in one stretch of a partition, with the offset that brings it."""

    start: int = 0
    read_to: int = 0
    hashes: "array[int]" = field(default_factory=lambda: array("q"))
    offsets: "array[int]" = field(default_factory=lambda: array("q"))

    def add(self, record: Any) -> None:
        with suppress(Exception):  # Its own worker will make a dead letter of it.
            events = (one for one in decode_record(record) if isinstance(one, Submission))
            for name in (name for event in events for name in event.provides()):
                self.hashes.append(hash(name))
                self.offsets.append(record.offset)

    def forget_before(self, offset: int) -> None:
        self.start, count = offset, bisect_left(self.offsets, offset)
        del self.hashes[:count], self.offsets[:count]

    def first_of(self, hashes: list[int]) -> int | None:
        if not self.hashes:
            return None
        found = np.flatnonzero(np.isin(np.frombuffer(self.hashes, np.int64), hashes))
        return self.offsets[found[0]] if len(found) else None


class Lookahead:
    """A reader of the whole feedback topic, outside the group.

    It reads open transactions too, because a committed record may lie behind one.
    """

    def __init__(self, settings: Settings, topic: str) -> None:
        self._settings, self._topic = settings, topic
        self._indexes: dict[int, _Index] = {}
        self._consumer = open_consumer(
            settings, topic, isolation_level="read_uncommitted", fetch_max_wait_ms=5
        )

    def close(self) -> None:
        discard(self._consumer)

    def ends(self, topic: Topic, reached: Mapping[int, int]) -> dict[int, int]:
        """Where each partition ends now. The workers have finished all before `reached`."""
        self._consumer.assign(partitions := topic.each_partition())
        with talking_to_kafka(self._settings):
            ends = {p.partition: end for p, end in self._consumer.end_offsets(partitions).items()}
        self._read(reached, ends)
        # Tansu reports an end that lies within the last batch.
        return {p: max(end, self._indexes[p].read_to) for p, end in ends.items()}

    def providers(
        self, names: Collection[Name], reached: Mapping[int, int], ends: Mapping[int, int]
    ) -> dict[int, int]:
        """In each partition, the first record between `reached` and `ends` that brings a name.

        Where the horizon hides some, it gives an offset that is worth waiting for to see more.
        """
        self._read(reached, ends)
        hashes, found = [hash(name) for name in names], {}
        for partition, end in ends.items():
            index = self._indexes[partition]
            if (offset := index.first_of(hashes)) is not None and offset < end:
                found[partition] = offset
            elif index.read_to < end:
                found[partition] = index.read_to - HORIZON // 2
        return found

    def _read(self, reached: Mapping[int, int], ends: Mapping[int, int]) -> None:
        goals = {}
        for partition, end in ends.items():
            index, done = self._indexes.setdefault(partition, _Index()), reached.get(partition, 0)
            if done < index.start:  # A failover has lost commits that no replica had yet.
                index = self._indexes[partition] = _Index()
            if index.read_to < min(end, done + HORIZON):
                goals[partition] = min(end, done + HORIZON)
                index.read_to = max(index.read_to, min(done, end - 1))
                self._consumer.seek(TopicPartition(self._topic, partition), index.read_to)
        if goals:
            with talking_to_kafka(self._settings):
                self._read_to(goals)
        for partition in ends:
            self._indexes[partition].forget_before(reached.get(partition, 0))

    def _read_to(self, goals: dict[int, int]) -> None:
        consumer, progress = self._consumer, time.monotonic()
        while goals:
            consumer.pause(*consumer.assignment())
            consumer.resume(*(TopicPartition(self._topic, partition) for partition in goals))
            for partition, records in consumer.poll(20, 5000).items():
                for record in records:
                    self._indexes[partition.partition].add(record)
            for number, position in known_positions(consumer).items():
                if number in goals and position != self._indexes[number].read_to:
                    self._indexes[number].read_to, progress = position, time.monotonic()
            goals = {p: goal for p, goal in goals.items() if self._indexes[p].read_to < goal}
            if time.monotonic() - progress > 2 * REQUEST_SECONDS:
                raise Unavailable("kafka", f"the rest of the topic {self._topic} did not come")
