"""Searching the feedback topic ahead of the workers, for the records that provide a name.

A record *provides* the ids of its events, and the ids of the items that they add. An event that
refers to a name which is not known yet may have to wait for such a record: see `service.ordering`.
"""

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
    close_quietly,
    open_consumer,
    translating_errors,
)
from clustermend_worker.broker.topics import Topic
from clustermend_worker.broker.workarounds import known_positions
from clustermend_worker.errors import Unavailable
from clustermend_worker.settings import Settings
from clustermend_worker.wire.decoding import Dependency, Submission, decode_record

HORIZON = 50_000
"""How many offsets are read past the workers in one partition. This bounds the indexes' memory."""


@dataclass(slots=True)
class _NameIndex:
    """The names that one stretch of a partition provides.

    Attributes:
        start, read_to: the stretch's first offset, and the offset after its last.
        hashes, offsets: each name's hash, and the offset of its record, in the order of offsets.
    """

    start: int = 0
    read_to: int = 0
    hashes: "array[int]" = field(default_factory=lambda: array("q"))
    offsets: "array[int]" = field(default_factory=lambda: array("q"))

    def add(self, record: Any) -> None:
        """Add the names that a record provides."""
        # A record that cannot be decoded provides nothing. Its own worker makes it a dead letter.
        with suppress(Exception):
            for part in decode_record(record):
                if isinstance(part, Submission):
                    for name in part.provides():
                        self.hashes.append(hash(name))
                        self.offsets.append(record.offset)

    def forget_before(self, offset: int) -> None:
        """Drop the names of the records before an offset."""
        self.start = offset
        count = bisect_left(self.offsets, offset)
        del self.hashes[:count], self.offsets[:count]

    def first_offset_of(self, hashes: list[int]) -> int | None:
        """Return the offset of the first record that provides any of these hashes, or None."""
        if not self.hashes:
            return None
        matches = np.flatnonzero(np.isin(np.frombuffer(self.hashes, np.int64), hashes))
        return self.offsets[matches[0]] if len(matches) else None


class Lookahead:
    """A reader of all partitions of the feedback topic, outside the workers' consumer group.

    It reads the records of open transactions too, because a committed record may lie behind them.
    In its methods, `progress` has the first offset that the workers have not finished in each
    partition.
    """

    def __init__(self, settings: Settings, topic: str) -> None:
        self._settings = settings
        self._topic = topic
        self._indexes: dict[int, _NameIndex] = {}
        self._consumer = open_consumer(
            settings, topic, isolation_level="read_uncommitted", fetch_max_wait_ms=5
        )

    def close(self) -> None:
        """Close the consumer."""
        close_quietly(self._consumer)

    def end_offsets(self, topic: Topic, progress: Mapping[int, int]) -> dict[int, int]:
        """Return each partition's current end offset, and index the unfinished records."""
        partitions = topic.topic_partitions()
        self._consumer.assign(partitions)
        with translating_errors(self._settings):
            ends = {p.partition: end for p, end in self._consumer.end_offsets(partitions).items()}
        self._update_indexes(progress, ends)
        # Tansu reports an end that lies within the last record batch, which has now been read.
        return {p: max(end, self._indexes[p].read_to) for p, end in ends.items()}

    def find_providers(
        self, names: Collection[Dependency], progress: Mapping[int, int], ends: Mapping[int, int]
    ) -> dict[int, int]:
        """Return the offset of each partition's first unfinished provider of any of `names`.

        Only the partitions in `ends` are searched, up to those offsets. A partition without a
        provider is left out, unless the HORIZON hides some of its records. It then gets an offset
        halfway to the horizon: once the workers have passed that, another search sees more.
        """
        self._update_indexes(progress, ends)
        hashes = [hash(name) for name in names]
        offsets = {}
        for partition, end in ends.items():
            index = self._indexes[partition]
            offset = index.first_offset_of(hashes)
            if offset is not None and offset < end:
                offsets[partition] = offset
            elif index.read_to < end:
                offsets[partition] = index.read_to - HORIZON // 2
        return offsets

    def _update_indexes(self, progress: Mapping[int, int], ends: Mapping[int, int]) -> None:
        """Extend the indexes to `ends` or to the horizon, and drop the finished records."""
        goals = {}
        for partition, end in ends.items():
            index = self._indexes.setdefault(partition, _NameIndex())
            first_unfinished = progress.get(partition, 0)
            if first_unfinished < index.start:
                # A failover has lost commits that no replica had, so dropped records count again.
                index = self._indexes[partition] = _NameIndex()
            goal = min(end, first_unfinished + HORIZON)
            if index.read_to < goal:
                goals[partition] = goal
                index.read_to = max(index.read_to, min(first_unfinished, end - 1))
                self._consumer.seek(TopicPartition(self._topic, partition), index.read_to)
        if goals:
            with translating_errors(self._settings):
                self._read_until(goals)
        for partition in ends:
            self._indexes[partition].forget_before(progress.get(partition, 0))

    def _read_until(self, goals: dict[int, int]) -> None:
        """Index records until each partition has reached its offset in `goals`."""
        consumer = self._consumer
        advanced_at = time.monotonic()
        while goals:
            consumer.pause(*consumer.assignment())
            consumer.resume(*(TopicPartition(self._topic, partition) for partition in goals))
            for topic_partition, records in consumer.poll(20, 5000).items():
                for record in records:
                    self._indexes[topic_partition.partition].add(record)
            # The consumer's position counts, since some offsets deliver no record.
            for partition, position in known_positions(consumer).items():
                if partition in goals and position != self._indexes[partition].read_to:
                    self._indexes[partition].read_to = position
                    advanced_at = time.monotonic()
            goals = {p: goal for p, goal in goals.items() if self._indexes[p].read_to < goal}
            if time.monotonic() - advanced_at > 2 * REQUEST_SECONDS:
                raise Unavailable("kafka", f"timed out reading the topic {self._topic}")
