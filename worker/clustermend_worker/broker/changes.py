"""The changes topic, as a service downstream reads it."""

import time
from collections import OrderedDict, deque
from collections.abc import Iterator
from typing import Any, Literal, Self

import msgspec
from kafka import OffsetAndMetadata, TopicPartition

from clustermend_worker.broker.connection import discard, open_consumer, talking_to_kafka
from clustermend_worker.broker.tail import Tail
from clustermend_worker.broker.topics import Admin, Topic
from clustermend_worker.settings import Settings
from clustermend_worker.wire.events import Change

REMEMBERED_CHANGES = 200_000

decode_change = msgspec.json.Decoder(Change).decode


class Changes:
    """An iterator of changes. A repeat of any of the last REMEMBERED_CHANGES is dropped."""

    def __init__(
        self,
        settings: Settings,
        start: Literal["now", "earliest"],
        group: str | None,
        timeout: float | None,
    ) -> None:
        if start not in ("now", "earliest"):
            raise ValueError(f"start must be 'now' or 'earliest', not {start!r}")
        with Admin(settings) as admin:
            topic = admin.ensure("changes")["changes"]
            extent = admin.extent(topic) if start == "now" else {}
        self._source = (
            _at_the_end(settings, topic, extent) if group is None else _GroupMember(settings, group)
        )
        self._changes = self._follow(float("inf") if timeout is None else timeout)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Change:
        return next(self._changes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._changes = iter(())
        self._source.close()

    def _follow(self, timeout: float) -> Iterator[Change]:
        seen: OrderedDict[str, None] = OrderedDict()
        deadline = time.monotonic() + timeout
        while (left := deadline - time.monotonic()) > 0:
            for record in self._source.poll(min(left, 1)):
                change = decode_change(record.value)
                if change.id not in seen:
                    seen[change.id] = None
                    if len(seen) > REMEMBERED_CHANGES:
                        seen.popitem(last=False)
                    yield change
                deadline = time.monotonic() + timeout
        self._source.close()


def _at_the_end(settings: Settings, topic: Topic, extent: dict[int, range]) -> Tail:
    """A reader that stands at the true end of each partition.

    Tansu reports an end that lies within the last batch, so this reads that batch and drops it.
    """
    last = {partition: held[-1] for partition, held in extent.items() if held}
    tail = Tail(settings, topic, last)
    try:
        if last:
            deque(tail.until({partition: at + 1 for partition, at in last.items()}), maxlen=0)
    except BaseException:
        tail.close()
        raise
    return tail


class _GroupMember:
    """A consumer in a group. Asking for more records commits those that it gave before."""

    def __init__(self, settings: Settings, group: str) -> None:
        self._settings = settings
        self._consumer = open_consumer(settings, settings.topic("changes"), group_id=group)
        self._consumer.subscribe([settings.topic("changes")])
        self._given: dict[Any, Any] = {}

    def poll(self, seconds: float) -> list[Any]:
        with talking_to_kafka(self._settings):
            if self._given:
                self._consumer.commit_async(self._given)
            found = self._consumer.poll(seconds * 1000)
        records = [record for some in found.values() for record in some]
        self._given = {
            TopicPartition(r.topic, r.partition): OffsetAndMetadata(r.offset + 1, "", -1)
            for r in records
        }
        return records

    def close(self) -> None:
        discard(self._consumer)
