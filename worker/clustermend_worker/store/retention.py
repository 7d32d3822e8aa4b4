"""Expiry of old event ids, edits, retired cluster ids and departures.

Every commit lists what it added in four logs, which are streams and so in order of time. Expiry
takes a log's oldest entries and deletes what they list. Each log has a cursor in the head, which
the transaction checks, so that only one worker expires any entry.
"""

from collections.abc import Callable, Sequence
from typing import Any

from msgspec import msgpack

from clustermend_worker.errors import Conflict
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.layout import STAMP_BYTES, encode, unpack_cluster, unpack_count
from clustermend_worker.store.outbox import read_redis_time, stream_order, stream_time
from clustermend_worker.store.transaction import ABSENT, Transaction

HISTORY_CURSOR = "expired-history"
"""The head field with the id of the history log's last expired entry, followed by a semicolon."""

_RETIRED_CURSOR = "expired-retired"
_DAY_MS = 86_400_000
# One step of expiry takes about this much from each log, so that it does not hold up other clients.
_ENTRIES_PER_STEP = 32
_FIELDS_PER_STEP = 4000


def log_additions(transaction: Transaction, key: str, added: Sequence[Any], *more: Any) -> None:
    """Have a transaction list what it adds in the log at `key`, so that it can expire later.

    `more` are further fields and values for the log entry.
    """
    if added:
        transaction.add("XADD", key, "*", "added", encode(added), *more)


def logged_additions(entry: Any) -> list[Any]:
    """Return the list of additions in a log entry, as XRANGE returns that entry."""
    added: list[Any] = msgpack.decode(entry[1][1])
    return added


def forgotten_until(head: Head) -> int:
    """Return the time up to which retired cluster ids may have expired."""
    return stream_time(head.fields.get(_RETIRED_CURSOR, b"0"))


def expire(redis: Redis, head: Head) -> bool:
    """Take one short step of expiry in each log. Return whether there may be more to do."""
    keys, settings = head.keys, redis.settings
    now = read_redis_time(redis)
    transaction = Transaction(even_when_full=True)
    transaction.expect(keys.head, head.basis)

    def trim_log(log_key: str, cursor: str, days: float, excess: int = 0) -> list[Any]:
        """Have the transaction drop a log's expired entries, and return what they list.

        Newer entries go too, until `excess` additions have been collected.
        """
        cutoff = max(now - int(days * _DAY_MS), 0)
        entries = redis.call(
            "XRANGE", log_key, "-", "+" if excess else cutoff, "COUNT", _ENTRIES_PER_STEP
        )
        due: list[Any] = []
        last = None
        for entry in entries:
            if len(due) >= _FIELDS_PER_STEP or (
                stream_time(entry[0]) > cutoff and len(due) >= excess
            ):
                break
            due += logged_additions(entry)
            last = entry[0]
        if last is not None:
            time, sequence = stream_order(last)
            transaction.expect(keys.head, {cursor: head.fields.get(cursor, ABSENT)})
            # `expect` compares prefixes, and without the semicolon 5-1 would match 5-10.
            transaction.put(keys.head, {cursor: last + b";"})
            transaction.add("XTRIM", log_key, "MINID", f"{time}-{sequence + 1}")
        return due

    excess = max(head.count("history") - settings.history_max_edits, 0)
    events = trim_log(keys.receipt_log, "expired-receipts", settings.event_retention_days)
    edits = trim_log(keys.history_log, HISTORY_CURSOR, settings.history_retention_days, excess)
    retired = trim_log(keys.retired_log, _RETIRED_CURSOR, settings.retired_retention_days)
    longer = max(settings.event_retention_days, settings.history_retention_days)
    departed = trim_log(keys.departure_log, "expired-departures", longer)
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
    """Have a transaction delete the expired fields that still have the version that was logged.

    `due` has pairs of a field and its version. The version matters because an id may have come back
    since, and may even have gone again.
    """
    values = redis.call("HMGET", key, *(field for field, _ in due)) if due else []
    unchanged = {
        field: value[:STAMP_BYTES]
        for (field, version), value in zip(due, values, strict=True)
        if value is not None and version_of(value) == version
    }
    transaction.expect(key, unchanged)
    transaction.delete(key, list(unchanged))
