"""Forgetting old event ids, edits, retired cluster ids and departed items.

Every commit lists what it added in logs, which are streams and so in order of time. Expiry
takes a log's oldest entries and deletes what they list. A cursor in the head lets only one worker
do so for any entry.
"""

from collections.abc import Callable, Sequence
from typing import Any

from msgspec import msgpack

from clustermend_worker.errors import Conflict
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.layout import STAMP_BYTES, encode, unpack_cluster, unpack_count
from clustermend_worker.store.outbox import redis_time, stream_order, stream_time
from clustermend_worker.store.transaction import ABSENT, Transaction

HISTORY_CURSOR = "expired-history"

_RETIRED_CURSOR = "expired-retired"
_DAY_MS = 86_400_000
_ENTRIES = 32
_FIELDS = 4000  # Few enough that one step does not hold up Redis's other clients.


def log(transaction: Transaction, key: str, added: Sequence[Any], *more: Any) -> None:
    """Note what a commit adds, for its expiry. `more` are further fields and values."""
    if added:
        transaction.add("XADD", key, "*", "added", encode(added), *more)


def logged(entry: Any) -> list[Any]:
    added: list[Any] = msgpack.decode(entry[1][1])
    return added


def forgotten_until(head: Head) -> int:
    """Ids that were retired up to this time may be gone."""
    return stream_time(head.fields.get(_RETIRED_CURSOR, b"0"))


def expire(redis: Redis, head: Head) -> bool:
    """Take one short step of each expiry. Returns whether there may be more to do."""
    keys, settings = head.keys, redis.settings
    now = redis_time(redis.call("TIME"))
    transaction = Transaction(even_when_full=True)
    transaction.expect(keys.head, head.basis)

    def oldest(log_key: str, cursor: str, days: float, excess: int = 0) -> list[Any]:
        cutoff = max(now - int(days * _DAY_MS), 0)
        entries = redis.call("XRANGE", log_key, "-", "+" if excess else cutoff, "COUNT", _ENTRIES)
        due: list[Any] = []
        last = None
        for entry in entries:
            if len(due) >= _FIELDS or (stream_time(entry[0]) > cutoff and len(due) >= excess):
                break
            due += logged(entry)
            last = entry[0]
        if last is not None:
            time, sequence = stream_order(last)
            transaction.expect(keys.head, {cursor: head.fields.get(cursor, ABSENT)})
            # `expect` compares prefixes, and without the semicolon 5-1 would match 5-10.
            transaction.put(keys.head, {cursor: last + b";"})
            transaction.add("XTRIM", log_key, "MINID", f"{time}-{sequence + 1}")
        return due

    excess = max(head.count("history") - settings.history_max_edits, 0)
    events = oldest(keys.receipt_log, "expired-receipts", settings.event_retention_days)
    edits = oldest(keys.history_log, HISTORY_CURSOR, settings.history_retention_days, excess)
    retired = oldest(keys.retired_log, _RETIRED_CURSOR, settings.retired_retention_days)
    longer = max(settings.event_retention_days, settings.history_retention_days)
    departed = oldest(keys.departure_log, "expired-departures", longer)
    if not (events or edits or retired or departed):
        return False
    transaction.delete(keys.receipts, events)
    transaction.delete(keys.history, edits)
    transaction.delete(keys.replaced_features, edits)
    transaction.add("HINCRBY", keys.head, "history", -len(edits))
    _delete_unchanged(
        redis, transaction, keys.clusters, retired, lambda v: unpack_cluster(v).version
    )
    _delete_unchanged(
        redis, transaction, keys.departures, departed, lambda v: unpack_count(v[:STAMP_BYTES])
    )
    try:
        transaction.run(redis)
    except Conflict:
        return False  # Another worker took this step first.
    return True


def _delete_unchanged(
    redis: Redis,
    transaction: Transaction,
    key: str,
    due: list[Any],
    version_of: Callable[[bytes], int],
) -> None:
    """`due` has fields with their versions. An id may have come back since, and gone again."""
    values = redis.call("HMGET", key, *(field for field, _ in due)) if due else []
    unchanged = {
        field: value[:STAMP_BYTES]
        for (field, version), value in zip(due, values, strict=True)
        if value is not None and version_of(value) == version
    }
    transaction.expect(key, unchanged)
    transaction.delete(key, list(unchanged))
