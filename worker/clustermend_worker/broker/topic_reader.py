"""Reading all partitions of a topic, outside any consumer group and without committing offsets."""

import time
from collections.abc import Iterator, Mapping
from typing import Any, Self

from kafka import TopicPartition

from clustermend_worker.broker.connection import (
    REQUEST_SECONDS,
    close_quietly,
    open_consumer,
    translating_errors,
)
from clustermend_worker.broker.topics import Admin, Topic
from clustermend_worker.broker.workarounds import known_partitions
from clustermend_worker.errors import Unavailable
from clustermend_worker.settings import Settings

# The most records that one poll returns, which bounds the memory for reading a long topic.
_MAX_POLL_RECORDS = 2000


class TopicReader:
    """A reader of a whole topic, including partitions that are added while it reads.

    Args:
        start: the first offset to read in each partition. Others start at their oldest record.
    """

    def __init__(self, settings: Settings, topic: Topic, start: Mapping[int, int]) -> None:
        self._settings = settings
        self._topic = topic
        self._consumer = open_consumer(settings, topic.name)
        self._consumer.assign(topic.topic_partitions())
        for partition, offset in start.items():
            self._consumer.seek(TopicPartition(topic.name, partition), offset)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the consumer."""
        close_quietly(self._consumer)

    def poll(self, seconds: float) -> list[Any]:
        """Return the next records, after waiting up to `seconds` for the first."""
        consumer, name = self._consumer, self._topic.name
        with translating_errors(self._settings):
            fetched = consumer.poll(max(seconds, 0) * 1000, _MAX_POLL_RECORDS)
            partitions = known_partitions(consumer, name)
            if len(partitions) > len(consumer.assignment()):
                consumer.assign([TopicPartition(name, partition) for partition in partitions])
        return [record for records in fetched.values() for record in records]

    def read_until(self, ends: Mapping[int, int]) -> Iterator[Any]:
        """Yield records until each partition has reached its offset in `ends`, or has passed it."""
        unfinished = {TopicPartition(self._topic.name, p): end for p, end in ends.items()}
        last_record_at = time.monotonic()
        while True:
            records = self.poll(0.3)
            yield from records
            with translating_errors(self._settings):
                unfinished = {p: end for p, end in unfinished.items() if self._position(p) < end}
            if not unfinished:
                return
            if records:
                last_record_at = time.monotonic()
            elif time.monotonic() - last_record_at > 2 * REQUEST_SECONDS:
                raise Unavailable("kafka", f"timed out reading the topic {self._topic.name}")

    def _position(self, topic_partition: Any) -> int:
        """Return the next offset to read in a partition, or 0 if that is not known yet."""
        return self._consumer.position(topic_partition, timeout_ms=1000) or 0


def read_all(
    settings: Settings, admin: Admin, topic: Topic, start: Mapping[int, int] | None = None
) -> Iterator[Any]:
    """Yield the records that a topic holds now, from `start` on, each partition in order."""
    return read_range(settings, topic, admin.offset_ranges(topic), start or {})


def read_range(
    settings: Settings, topic: Topic, ranges: Mapping[int, range], start: Mapping[int, int]
) -> Iterator[Any]:
    """Yield the records in each partition's range of offsets, skipping those before `start`.

    Some records after the ranges may be yielded too.
    """
    first = {
        partition: min(max(start.get(partition, 0), offsets.start), offsets.stop)
        for partition, offsets in ranges.items()
    }
    ends = {p: offsets.stop for p, offsets in ranges.items() if first[p] < offsets.stop}
    if ends:
        with TopicReader(settings, topic, first) as reader:
            yield from reader.read_until(ends)
