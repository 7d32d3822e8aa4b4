"""Detecting that Redis lacks something that was published, and halting the workers if it does.

Kafka has two kinds of evidence. With each offset that they commit, workers store how far Redis had
come in that partition. And every published record has its commit's id, which shows a loss even if
its worker died before it committed the offset.

Kafka is read first and Redis second, so that commits made meanwhile cannot look like a loss.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from clustermend_worker.broker.changes import decode_change
from clustermend_worker.broker.inbox import OffsetMetadata, committed_with_metadata
from clustermend_worker.broker.publisher import cloudevents_source
from clustermend_worker.broker.topic_reader import read_range
from clustermend_worker.broker.topics import Admin, Topic
from clustermend_worker.errors import Conflict
from clustermend_worker.settings import Settings
from clustermend_worker.store import counters, outbox, positions
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import BEHIND, Head, read_head
from clustermend_worker.store.transaction import ABSENT, Transaction
from clustermend_worker.wire.outgoing import COMMIT_HEADER

# At most this many records are read from the end of each partition, which keeps the check quick.
# The latest commit is among them.
_MAX_TAIL_RECORDS = 5000


@dataclass(slots=True)
class PublishedOffsets:
    """The evidence in Kafka of what Redis must hold.

    Attributes:
        metadata: what workers stored with their offsets in the feedback, each with its partition's
            position key.
        last_commit, last_edit: the highest commit id and edit number in the records that were read.
            Those are the records beyond `Keys.published`, which Redis is not yet known to hold.
        ends: how far the changes and the results were read, by position key.
    """

    metadata: list[tuple[str, OffsetMetadata]]
    last_commit: tuple[int, int] = (0, 0)
    last_edit: int = 0
    ends: dict[str, int] = field(default_factory=dict)


def has_lost_edits(redis: Redis, admin: Admin) -> bool:
    """Return whether Redis lacks a commit that was published. Nothing is changed."""
    _, is_lost = _compare_with_redis(redis, _read_kafka(redis, admin, {}))
    return is_lost


def halt_on_loss(redis: Redis, admin: Admin, own_metadata: Mapping[int, OffsetMetadata]) -> None:
    """If Redis lacks a commit that was published, halt all workers and raise EditsLost.

    Otherwise record how far Kafka has been checked, so that the next check reads less.
    `own_metadata` has the calling worker's latest offset metadata, which Kafka may not have yet.
    """
    while True:
        published = _read_kafka(redis, admin, own_metadata)
        head, is_lost = _compare_with_redis(redis, published)
        head.require_serving()
        keys = head.keys
        transaction = Transaction(even_when_full=True)
        # If a catch-up has ended meanwhile, our finding is out of date.
        transaction.expect(keys.head, head.basis | {"resumed": head.fields.get("resumed", ABSENT)})
        if is_lost:
            transaction.put(keys.head, {"state": BEHIND})
        else:
            # After a load into an empty Redis, the topics may hold edits of an earlier load.
            skip_edit_numbers(transaction, head, published.last_edit)
            positions.advance(transaction, keys.published, published.ends)
        with suppress(Conflict):
            transaction.run(redis)
            read_head(redis).require_serving()
            return


def skip_edit_numbers(transaction: Transaction, head: Head, last: int) -> None:
    """Have a transaction raise the edit counter, so that no number up to `last` is used again."""
    counters.add_to_totals(transaction, head.keys, {"edits": max(last - head.count("edits"), 0)})


def own_records(
    settings: Settings, topic: Topic, extent: Mapping[int, range], start: Mapping[int, int]
) -> Iterator[tuple[Any, dict[str, bytes]]]:
    """Yield this collection's records in a topic, each with its headers.

    Several collections may share a topic of changes or results, so the others' records are skipped.
    """
    source = cloudevents_source(settings)
    for record in read_range(settings, topic, extent, start):
        if (headers := dict(record.headers)).get("ce_source") == source:
            yield record, headers


def _read_kafka(
    redis: Redis, admin: Admin, own_metadata: Mapping[int, OffsetMetadata]
) -> PublishedOffsets:
    """Read the workers' offset metadata, and the latest changes and results."""
    topics = admin.existing_topics("feedback", "changes", "results")
    published = PublishedOffsets([])
    if feedback := topics.pop("feedback", None):
        metadata = [(p, meta) for p, (_, meta) in committed_with_metadata(admin, feedback).items()]
        metadata += [(p, meta) for p, meta in own_metadata.items() if meta.topic_id == feedback.id]
        published.metadata = [
            (feedback.position_key(partition), meta) for partition, meta in metadata
        ]
    extents = {channel: admin.offset_ranges(topic) for channel, topic in topics.items()}
    accounted = positions.read_offsets(redis, redis.keys.published)
    for channel, topic in topics.items():
        ends = {partition: offsets.stop for partition, offsets in extents[channel].items()}
        known = topic.by_partition(accounted)
        start = {p: max(known[p], end - _MAX_TAIL_RECORDS) for p, end in ends.items()}
        for record, headers in own_records(redis.settings, topic, extents[channel], start):
            commit = outbox.stream_order(headers.get(COMMIT_HEADER, b"0-0"))
            published.last_commit = max(published.last_commit, commit)
            if channel == "changes":
                published.last_edit = max(published.last_edit, decode_change(record.value).edit)
        published.ends |= topic.by_position_key(ends)
    return published


def _compare_with_redis(redis: Redis, published: PublishedOffsets) -> tuple[Head, bool]:
    """Return the head, and whether Redis lacks anything that was published since the load."""
    head = read_head(redis)
    reached = positions.read_offsets(redis)
    last_stored = max(outbox.stream_order(outbox.last_commit(redis)), (head.manifest.loaded_at, 0))
    lacks_commit = published.last_commit > last_stored
    lacks_feedback = any(
        meta.generation == head.manifest.generation and meta.stored > reached.get(position_key, 0)
        for position_key, meta in published.metadata
    )
    return head, lacks_commit or lacks_feedback
