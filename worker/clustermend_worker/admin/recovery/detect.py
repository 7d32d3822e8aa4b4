"""Whether Redis lacks anything that was published, and halting the workers if it does.

Two things in Kafka bear witness. Beside each offset, workers note how far Redis had come. And every
published record has its commit's id, which shows a loss even if its worker died before the note.

Kafka is asked first and Redis second, so that commits made meanwhile cannot look like a loss.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from clustermend_worker.broker.changes import decode_change
from clustermend_worker.broker.inbox import OffsetMetadata, committed_with_metadata
from clustermend_worker.broker.publisher import source_of
from clustermend_worker.broker.tail import read_range
from clustermend_worker.broker.topics import Admin, Topic
from clustermend_worker.errors import Conflict
from clustermend_worker.settings import Settings
from clustermend_worker.store import outbox, positions
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import BEHIND, Head, read_head
from clustermend_worker.store.transaction import ABSENT, Transaction
from clustermend_worker.wire.outgoing import COMMIT_HEADER

_LAST_RECORDS = 5000  # of each partition. The latest commit is among them.


@dataclass(slots=True)
class PublishedOffsets:
    """What Kafka says that Redis must hold.

    Attributes:
        notes: what workers noted about each partition of the feedback, by position key.
        last_commit, last_edit: the highest among the records that Redis had not accounted for.
        ends: how far the changes and the results were read, by position key.
    """

    notes: list[tuple[str, OffsetMetadata]]
    last_commit: tuple[int, int] = (0, 0)
    last_edit: int = 0
    ends: dict[str, int] = field(default_factory=dict)


def has_lost_edits(redis: Redis, admin: Admin) -> bool:
    """Look, and change nothing."""
    return _compare(redis, _hear_kafka(redis, admin, {}))[1]


def halt_on_loss(redis: Redis, admin: Admin, own_notes: Mapping[int, OffsetMetadata]) -> None:
    """Raise Behind, after halting all workers, if Redis lacks a commit that was published."""
    while True:
        testimony = _hear_kafka(redis, admin, own_notes)
        head, is_lost = _compare(redis, testimony)
        head.require_serving()
        transaction, keys = Transaction(even_when_full=True), head.keys
        # If a catch-up has ended meanwhile, our finding is out of date.
        transaction.expect(keys.head, head.basis | {"resumed": head.fields.get("resumed", ABSENT)})
        if is_lost:
            transaction.put(keys.head, {"state": BEHIND})
        else:
            # After a load into an empty Redis, the topics may hold edits of an earlier one.
            pass_edit_numbers(transaction, head, testimony.last_edit)
            positions.advance(transaction, keys.published, testimony.ends)
        with suppress(Conflict):
            transaction.run(redis)
            read_head(redis).require_serving()
            return


def pass_edit_numbers(transaction: Transaction, head: Head, last: int) -> None:
    """See that no number up to `last` is given out again."""
    transaction.add("HINCRBY", head.keys.head, "edits", max(last - head.count("edits"), 0))


def own_records(
    settings: Settings, topic: Topic, extent: Mapping[int, range], start: Mapping[int, int]
) -> Iterator[tuple[Any, dict[str, bytes]]]:
    """This collection's changes or results, each with its headers. A topic may be shared."""
    source = source_of(settings)
    for record in read_range(settings, topic, extent, start):
        if (headers := dict(record.headers)).get("ce_source") == source:
            yield record, headers


def _hear_kafka(
    redis: Redis, admin: Admin, own_notes: Mapping[int, OffsetMetadata]
) -> PublishedOffsets:
    topics, testimony = admin.existing("feedback", "changes", "results"), PublishedOffsets([])
    if feedback := topics.pop("feedback", None):
        notes = [(p, note) for p, (_, note) in committed_with_metadata(admin, feedback).items()]
        notes += [(p, note) for p, note in own_notes.items() if note.topic_id == feedback.id]
        testimony.notes = [(feedback.position_key(partition), note) for partition, note in notes]
    extents = {channel: admin.extent(topic) for channel, topic in topics.items()}
    accounted = positions.stored(redis, redis.keys.published)
    for channel, topic in topics.items():
        ends = {partition: held.stop for partition, held in extents[channel].items()}
        known = topic.by_partition(accounted)
        start = {p: max(known[p], end - _LAST_RECORDS) for p, end in ends.items()}
        for record, headers in own_records(redis.settings, topic, extents[channel], start):
            commit = outbox.stream_order(headers.get(COMMIT_HEADER, b"0-0"))
            testimony.last_commit = max(testimony.last_commit, commit)
            if channel == "changes":
                testimony.last_edit = max(testimony.last_edit, decode_change(record.value).edit)
        testimony.ends |= topic.by_position_key(ends)
    return testimony


def _compare(redis: Redis, testimony: PublishedOffsets) -> tuple[Head, bool]:
    """The head, and whether anything is lost. What was published before the load does not count."""
    head, reached = read_head(redis), positions.stored(redis)
    held = max(outbox.stream_order(outbox.last_commit(redis)), (head.manifest.loaded_at, 0))
    return head, testimony.last_commit > held or any(
        note.generation == head.manifest.generation and note.stored > reached.get(place, 0)
        for place, note in testimony.notes
    )
