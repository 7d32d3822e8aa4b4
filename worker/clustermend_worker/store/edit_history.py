"""Reads of the edit history.

The history has two keys. `Keys.history` is a hash from an edit's number to its record.
`Keys.history_log` is a stream with one entry for each commit that made edits, which gives the order
in which they were committed. Both expire, so an edit that the log lists may already be gone.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from msgspec import msgpack

from clustermend_worker.store.cached_hash import read_fields
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import EditRecord, encode, unpack_edit
from clustermend_worker.store.outbox import stream_time
from clustermend_worker.store.retention import logged_additions

NEWEST = "+"
"""Stands for the id of the newest commit in the log."""

_COMMITS_PER_READ = 32  # A walk through the log often stops early, so it reads little at a time.


class LoggedCommit(NamedTuple):
    """One entry of the history log.

    Attributes:
        id: the entry's id in the stream.
        time: when it was committed, in milliseconds by Redis's clock.
        edits: the numbers of its edits, oldest first.
        error_changes: what it added to δo, δu and δcc, or None if it changed none of them.
    """

    id: str
    time: int
    edits: list[int]
    error_changes: list[int] | None


def read_edit(redis: Redis, keys: Keys, number: int) -> EditRecord | None:
    """Return the edit with this number, or None if there is none or it has expired."""
    value = redis.call("HGET", keys.history, number)
    return None if value is None else unpack_edit(value)


def read_edits(redis: Redis, keys: Keys, numbers: Sequence[int]) -> Iterator[EditRecord | None]:
    """Return the edit for each number, or None where it has expired.

    All are read at once, but each is decoded only when the caller gets to it.
    """
    values = read_fields(redis, keys.history, numbers)
    return (unpack_edit(value) if value else None for value in values)


def scan_edits(redis: Redis, keys: Keys) -> Iterator[EditRecord]:
    """Yield every edit, in no order. An edit may come twice."""
    return (unpack_edit(value) for _, value in redis.scan(keys.history))


def scan_edits_containing(redis: Redis, keys: Keys, text: str) -> Iterator[EditRecord]:
    """Yield the edits whose stored bytes contain this string, such as an item's id.

    Only those edits are decoded. The string may be in any field, so the caller must check which.
    """
    packed = encode(text)
    return (unpack_edit(value) for _, value in redis.scan(keys.history) if packed in value)


def newest_commit_id(redis: Redis, keys: Keys) -> str | None:
    """Return the id of the newest commit in the log, or None if the log is empty."""
    newest = redis.call("XREVRANGE", keys.history_log, NEWEST, "-", "COUNT", 1)
    return newest[0][0].decode() if newest else None


def read_commits_after(
    redis: Redis, keys: Keys, commit_id: str, limit: int | None = None
) -> list[LoggedCommit]:
    """Return the commits that follow the one with this id, oldest first, up to any `limit`."""
    count = () if limit is None else ("COUNT", limit)
    return _parse(redis.call("XRANGE", keys.history_log, f"({commit_id}", NEWEST, *count))


def walk_commits_back(redis: Redis, keys: Keys, commit_id: str) -> Iterator[list[LoggedCommit]]:
    """Yield the commit with this id and all earlier ones, newest first, a page at a time."""
    bound = commit_id
    while entries := redis.call(
        "XREVRANGE", keys.history_log, bound, "-", "COUNT", _COMMITS_PER_READ
    ):
        commits = _parse(entries)
        yield commits
        bound = f"({commits[-1].id}"  # The parenthesis makes a bound exclusive.


def read_head_and_commits(redis: Redis, keys: Keys, limit: int) -> tuple[Head, list[LoggedCommit]]:
    """Return the head and up to `limit` commits, newest first, as they are at one instant."""
    fields, entries = redis.atomically(
        ["HGETALL", keys.head], ["XREVRANGE", keys.history_log, NEWEST, "-", "COUNT", limit]
    )
    return Head.parse(redis.settings.collection, fields), _parse(entries)


def _parse(entries: list[Any]) -> list[LoggedCommit]:
    commits = []
    for entry in entries:
        # The fields are "added" and its value, and then perhaps "errors" and its value.
        entry_id, fields = entry
        error_changes = msgpack.decode(fields[3]) if len(fields) > 3 else None
        commits.append(
            LoggedCommit(
                entry_id.decode(), stream_time(entry_id), logged_additions(entry), error_changes
            )
        )
    return commits
