"""Finding the lost edits in the topics, and storing them again in their order."""

from collections import defaultdict
from contextlib import suppress
from datetime import datetime

import msgspec

from clustermend_worker.admin.replay import replay
from clustermend_worker.broker.following import decode_change
from clustermend_worker.broker.inbox import OffsetMetadata
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.broker.tail import read_all
from clustermend_worker.broker.topics import Admin, Topic
from clustermend_worker.engine.collection import open_collection
from clustermend_worker.engine.edit_settings import with_workers_settings
from clustermend_worker.problems import Conflict, Unreadable, UserError
from clustermend_worker.settings import Settings
from clustermend_worker.store import outbox, positions, retention
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import BEHIND, SERVING, Head, read_head
from clustermend_worker.store.snapshot import take_snapshot
from clustermend_worker.store.transaction import Transaction, chunks
from clustermend_worker.terminal import moment
from clustermend_worker.wire.decoding import Submission, decode, position_of
from clustermend_worker.wire.events import INTERNAL_ERROR, Change, Result


def catch_up_with_kafka(settings: Settings, since: datetime | None, discard: bool) -> int:
    """Returns the number of edits that Redis lacked. On an error the workers stay halted."""
    with Redis(settings) as redis, Admin(settings) as admin, Publisher(settings) as publisher:
        read_head(redis)
        topics = admin.ensure()
        redis.call("HSET", redis.keys.head, "state", BEHIND)
        head = read_head(redis)
        feedback, reached = topics["feedback"], positions.stored(redis)
        lost, last = _lost_edits(redis, admin, topics["changes"], since)
        redis.call("HINCRBY", head.keys.head, "edits", max(last - head.count("edits"), 0))
        try:
            if not discard:
                start = {
                    p: reached.get(feedback.position_key(p), 0) for p in range(feedback.partitions)
                }
                submissions = _submissions(settings, admin, feedback, start)
                collection = open_collection(redis, with_workers_settings(head, settings))
                for _, changes in sorted(lost.items()):
                    replay(collection, list(changes.values()), submissions.get(_cause(changes)))
                    _publish_outbox(redis, publisher)
                _remember_refusals(redis, admin, topics["results"], set(submissions))
            _resume(redis, head, admin, feedback)
        except Conflict:
            raise UserError("the collection was changed meanwhile; run catch-up again") from None
    return len(lost)


def _cause(changes: dict[str, Change]) -> str:
    return next(iter(changes.values())).cause


def _lost_edits(
    redis: Redis, admin: Admin, topic: Topic, since: datetime | None
) -> tuple[dict[int, dict[str, Change]], int]:
    """The changes to versions that Redis has not reached, by edit, and the last edit's number."""
    snapshot = take_snapshot(redis)
    head, versions = snapshot.head, {c.id: c.version for c in snapshot.clusters.values()}
    since = since or moment(head.manifest.loaded_at)
    # An id that Redis lacks is new, or was retired so long ago that it is forgotten.
    forgotten = moment(retention.forgotten_until(head))
    lost: dict[int, dict[str, Change]] = defaultdict(dict)
    last = 0
    for record in read_all(redis.settings, admin, topic):
        change = decode_change(record.value)
        if change.collection == head.collection:
            last = max(last, change.edit)
            new = change.cluster in versions or change.time > forgotten
            if new and change.time >= since and change.version > versions.get(change.cluster, 0):
                lost[change.edit][change.id] = change
    return lost, last


def _submissions(
    settings: Settings, admin: Admin, feedback: Topic, start: dict[int, int]
) -> dict[str, Submission]:
    submissions: dict[str, Submission] = {}
    for record in read_all(settings, admin, feedback, start):
        with suppress(Unreadable):
            submission = decode(record.value, record.headers, position_of(record))
            submissions.setdefault(submission.id, submission)
    return submissions


def _publish_outbox(redis: Redis, publisher: Publisher) -> None:
    """A crash may have come between two records of an edit, so all of them go out again."""
    for entry in outbox.waiting(redis)[0]:
        outbox.forward(redis, entry, publisher.publish)


def _remember_refusals(redis: Redis, admin: Admin, results: Topic, ids: set[str]) -> None:
    """An event that made no edit has been handled too, and must not make one now."""
    keys, refused = redis.keys, set()
    for record in read_all(redis.settings, admin, results):
        result = msgspec.json.decode(record.value, type=Result)
        if result.id in ids and result.edit is None and result.reason != INTERNAL_ERROR:
            refused.add(result.id)
    for some in chunks(sorted(refused)):
        receipts = zip(some, redis.call("HMGET", keys.receipts, *some), strict=True)
        unknown = [name for name, receipt in receipts if receipt is None]
        transaction = Transaction()
        transaction.put(keys.receipts, dict.fromkeys(unknown, 0))
        retention.log(transaction, keys.receipt_log, unknown)
        transaction.run(redis)


def _resume(redis: Redis, head: Head, admin: Admin, feedback: Topic) -> None:
    """Bring Redis's positions up to those that the workers noted in Kafka, and end the halt."""
    promised = {}
    for partition, offset in admin.committed(feedback).items():
        metadata = OffsetMetadata.parse(offset.metadata)
        if metadata and metadata.topic_id == feedback.id:
            promised[feedback.position_key(partition)] = metadata.stored
    transaction = Transaction()
    transaction.expect(head.keys.head, head.basis)
    positions.advance(transaction, head.keys, promised)
    transaction.put(head.keys.head, {"state": SERVING})
    transaction.run(redis)
