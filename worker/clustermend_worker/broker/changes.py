"""Reading the changes topic as a downstream service does. `Client.changes` returns this reader."""

import time
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any, Literal, Self

import msgspec
from kafka import OffsetAndMetadata, TopicPartition

from clustermend_worker.broker.connection import close_quietly, open_consumer, translating_errors
from clustermend_worker.broker.topic_reader import TopicReader
from clustermend_worker.broker.topics import Admin, Topic
from clustermend_worker.settings import Settings
from clustermend_worker.wire.events import Change

REMEMBERED_CHANGES = 200_000
"""How many ids of recent changes are kept to recognise repeats. This bounds a reader's memory."""

decode_change = msgspec.json.Decoder(Change).decode


class Changes:
    """An iterator over a collection's changes, which is also a context manager.

    Changes are delivered at least once, so it drops a repeat of any of the last REMEMBERED_CHANGES.

    Args:
        start: where to begin without a group: at the end of the topic, or at its oldest record.
        group: a consumer group in which to read, and to commit the position.
        timeout: the iteration ends after this many seconds without a change. None waits for ever.
    """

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
            topic = admin.ensure_topics("changes")["changes"]
            skipped = admin.offset_ranges(topic) if start == "now" else {}
        self._source: TopicReader | _GroupMember
        if group is None:
            self._source = _open_reader_after(settings, topic, skipped)
        else:
            self._source = _GroupMember(settings, group)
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
        """End the iteration and close the consumer."""
        self._changes = iter(())
        self._source.close()

    def _follow(self, timeout: float) -> Iterator[Change]:
        """Yield each change once, until no record has come for `timeout` seconds."""
        recent_ids: OrderedDict[str, None] = OrderedDict()
        deadline = time.monotonic() + timeout
        while (remaining := deadline - time.monotonic()) > 0:
            for record in self._source.poll(min(remaining, 1)):
                change = decode_change(record.value)
                if change.id not in recent_ids:
                    recent_ids[change.id] = None
                    if len(recent_ids) > REMEMBERED_CHANGES:
                        recent_ids.popitem(last=False)
                    yield change
                deadline = time.monotonic() + timeout
        self._source.close()


def _open_reader_after(settings: Settings, topic: Topic, skipped: dict[int, range]) -> TopicReader:
    """Open a reader that starts after the `skipped` offsets, and elsewhere at the oldest record.

    Tansu reports an end offset that lies within the last record batch. To get to the true end, the
    reader reads that batch and drops it.
    """
    last_offsets = {partition: offsets[-1] for partition, offsets in skipped.items() if offsets}
    reader = TopicReader(settings, topic, last_offsets)
    try:
        if last_offsets:
            for _ in reader.read_until({p: offset + 1 for p, offset in last_offsets.items()}):
                pass
    except BaseException:
        reader.close()
        raise
    return reader


class _GroupMember:
    """A consumer of the changes topic in a consumer group."""

    def __init__(self, settings: Settings, group: str) -> None:
        self._settings = settings
        self._consumer = open_consumer(settings, settings.topic("changes"), group_id=group)
        self._consumer.subscribe([settings.topic("changes")])
        self._offsets_to_commit: dict[Any, Any] = {}

    def poll(self, seconds: float) -> list[Any]:
        """Commit the previous poll's records, which the caller has handled, and return the next."""
        with translating_errors(self._settings):
            if self._offsets_to_commit:
                self._consumer.commit_async(self._offsets_to_commit)
            by_partition = self._consumer.poll(seconds * 1000)
        records = [record for fetched in by_partition.values() for record in fetched]
        self._offsets_to_commit = {
            TopicPartition(r.topic, r.partition): OffsetAndMetadata(r.offset + 1, "", -1)
            for r in records
        }
        return records

    def close(self) -> None:
        close_quietly(self._consumer)
