"""A stream of the doubts that placement and `sync` leave for the review queue to look into."""

from collections.abc import Sequence
from typing import Any

from msgspec import msgpack

from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import encode
from clustermend_worker.store.transaction import Transaction, chunks

_MAX_ENTRIES = (
    10_000  # Older entries are dropped, so that the stream is bounded if nobody reads it.
)
_HINTS_PER_ENTRY = 200
_ENTRIES_PER_READ = 20


def append(transaction: Transaction, keys: Keys, hints: Sequence[tuple[str, int, int]]) -> None:
    """Have a transaction add hints, each with the fields of a `Hint`."""
    for chunk in chunks(hints, _HINTS_PER_ENTRY):
        transaction.add("XADD", keys.hints, "MAXLEN", _MAX_ENTRIES, "*", "hints", encode(chunk))


def after(redis: Redis, keys: Keys, position: str) -> tuple[list[Any], str]:
    """Return the next few hints after a position in the stream, and the position they reach."""
    entries = redis.call("XRANGE", keys.hints, f"({position}", "+", "COUNT", _ENTRIES_PER_READ)
    hints = [hint for _, (_, value) in entries for hint in msgpack.decode(value)]
    return hints, entries[-1][0].decode() if entries else position
