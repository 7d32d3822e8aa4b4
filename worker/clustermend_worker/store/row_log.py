"""A stream of the rows that each commit filled or freed, which neighbour indexes follow.

Only the latest commits are kept. A reader's position is the last entry that it read. If that entry
has been trimmed, or lost in a failover, the reader must read all the items afresh.
"""

from collections.abc import Sequence

from msgspec import msgpack

from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import encode
from clustermend_worker.store.transaction import Transaction

START = b"0-0"
_MAX_COMMITS = 20_000  # A reader that is further behind than this has to read all the items afresh.


def append(transaction: Transaction, keys: Keys, rows: Sequence[int]) -> None:
    """Have a commit list the rows that it fills or frees."""
    if rows:
        transaction.add("XADD", keys.row_log, "MAXLEN", _MAX_COMMITS, "*", "rows", encode(rows))


def end(redis: Redis, keys: Keys) -> bytes:
    """Return the position after all commits so far."""
    last = redis.call("XREVRANGE", keys.row_log, "+", "-", "COUNT", 1)
    return last[0][0] if last else START


def since(redis: Redis, keys: Keys, position: bytes) -> tuple[set[int], bytes] | None:
    """Return the rows changed after a position, and the new position. None if some may be lost."""
    entries = redis.call("XRANGE", keys.row_log, position, "+")
    if position == START:
        entries.insert(0, (START, None))
    if not entries or entries[0][0] != position or len(entries) >= _MAX_COMMITS:
        return None
    return {row for _, (_, rows) in entries[1:] for row in msgpack.decode(rows)}, entries[-1][0]
