"""Reading a whole topic, outside any group."""

import time
from collections.abc import Iterator, Mapping
from typing import Any, Self

from kafka import TopicPartition

from clustermend_worker.broker.connection import (
    REQUEST_SECONDS,
    discard,
    open_consumer,
    talking_to_kafka,
)
from clustermend_worker.broker.topics import Admin, Topic
from clustermend_worker.broker.workarounds import known_partitions
from clustermend_worker.errors import Unavailable
from clustermend_worker.settings import Settings

_RECORDS = 2000


class Tail:
    """Each partition from the offset in `start`, or else from its beginning."""

    def __init__(self, settings: Settings, topic: Topic, start: Mapping[int, int]) -> None:
        self._settings, self._topic = settings, topic
        self._consumer = open_consumer(settings, topic.name)
        self._consumer.assign(topic.each_partition())
        for partition, offset in start.items():
            self._consumer.seek(TopicPartition(topic.name, partition), offset)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        discard(self._consumer)

    def poll(self, seconds: float) -> list[Any]:
        """The records that are there, after waiting up to `seconds` for the first."""
        consumer, name = self._consumer, self._topic.name
        with talking_to_kafka(self._settings):
            found = consumer.poll(max(seconds, 0) * 1000, _RECORDS)
            known = known_partitions(consumer, name)
            if len(known) > len(consumer.assignment()):
                consumer.assign([TopicPartition(name, number) for number in known])
        return [record for records in found.values() for record in records]

    def until(self, ends: Mapping[int, int]) -> Iterator[Any]:
        """The records up to at least these offsets."""
        left = {TopicPartition(self._topic.name, p): end for p, end in ends.items()}
        progress = time.monotonic()
        while True:
            records = self.poll(0.3)
            yield from records
            with talking_to_kafka(self._settings):
                left = {p: end for p, end in left.items() if self._position(p) < end}
            if not left:
                return
            if records:
                progress = time.monotonic()
            elif time.monotonic() - progress > 2 * REQUEST_SECONDS:
                raise Unavailable("kafka", f"the rest of the topic {self._topic.name} did not come")

    def _position(self, partition: Any) -> int:
        return self._consumer.position(partition, timeout_ms=1000) or 0


def read_all(
    settings: Settings, admin: Admin, topic: Topic, start: Mapping[int, int] | None = None
) -> Iterator[Any]:
    """The records that a topic holds now, each partition in order."""
    return read_range(settings, topic, admin.extent(topic), start or {})


def read_range(
    settings: Settings, topic: Topic, extent: Mapping[int, range], start: Mapping[int, int]
) -> Iterator[Any]:
    """The records in an extent, from the offsets in `start`. Some later ones may come too."""
    first = {p: min(max(start.get(p, 0), held.start), held.stop) for p, held in extent.items()}
    if ends := {p: held.stop for p, held in extent.items() if first[p] < held.stop}:
        with Tail(settings, topic, first) as tail:
            yield from tail.until(ends)
