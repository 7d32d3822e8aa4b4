"""The outbox: records that are committed in Redis but not yet known to be in Kafka.

Each commit adds one entry to a stream, which keeps the commits in order, and puts its records in a
hash. The entry's id is the *commit id*. Commit ids rise, and every published record carries the id
of its commit.

The helpers for stream ids and Redis's clock are here too, as commit ids are made from that clock.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from msgspec import msgpack

from clustermend_worker.store import positions
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import encode
from clustermend_worker.store.transaction import Transaction
from clustermend_worker.wire.outgoing import OutboxPayload


@dataclass(frozen=True, slots=True)
class Entry:
    """A commit whose records are waiting to be published.

    Attributes:
        id: the commit id.
        token: a random name that the committer chose, under which the records are stored.
        edits: the commit's edit numbers.
        records: how many records there are to publish.
        removes: whether the commit took an item out of the collection.
    """

    id: bytes
    token: str
    edits: range
    records: int
    removes: bool = False

    @property
    def committed_at(self) -> int:
        """The time of the commit, in milliseconds by Redis's clock."""
        return stream_time(self.id)


def stream_time(entry_id: bytes) -> int:
    """Return when a stream entry was added, in milliseconds by Redis's clock."""
    return int(entry_id.partition(b"-")[0])


def stream_order(entry_id: bytes) -> tuple[int, int]:
    """Return a stream entry's id as its time and sequence number, which sort correctly."""
    time, _, sequence = entry_id.partition(b"-")
    return int(time), int(sequence)


def redis_time(reply: list[bytes]) -> int:
    """Convert the reply to TIME into milliseconds since the epoch."""
    return int(reply[0]) * 1000 + int(reply[1]) // 1000


def read_redis_time(redis: Redis) -> int:
    """Return the time by Redis's clock, in milliseconds since the epoch."""
    return redis_time(redis.call("TIME"))


def enqueue(
    transaction: Transaction,
    keys: Keys,
    token: str,
    edits: range,
    payload: OutboxPayload,
    removes: bool,
) -> None:
    """Have a transaction add a commit's records to the outbox. This must be its last write.

    The transaction's reply is then the whole outbox, which `parse_entries` reads.
    """
    summary = encode([token, edits.start, edits.stop, sum(map(len, payload.waves)), removes])
    transaction.put(keys.outbox_records, {token: encode(payload)})
    transaction.add("XADD", keys.outbox, "*", "commit", summary)
    transaction.add("XRANGE", keys.outbox, "-", "+")


def parse_entries(reply: list[Any]) -> list[Entry]:
    """Parse the outbox stream, as XRANGE returns it, into entries."""
    entries = []
    for entry_id, (_, summary) in reply:
        token, start, stop, *rest = msgpack.decode(summary)
        entries.append(Entry(entry_id, token, range(start, stop), *rest[:2]))
    return entries


def read_entries(redis: Redis) -> tuple[list[Entry], int]:
    """Return the outbox's entries, oldest first, and the time by Redis's clock."""
    entries, now = redis.pipeline([["XRANGE", redis.keys.outbox, "-", "+"], ["TIME"]])
    return parse_entries(entries), redis_time(now)


def last_commit(redis: Redis) -> bytes:
    """Return the latest commit id, which the stream remembers after its entry is released."""
    if not redis.call("EXISTS", redis.keys.outbox):
        return b"0-0"
    # Without FULL, Kvrocks may look for an entry that a transaction has deleted, and fail.
    flat = redis.call("XINFO", "STREAM", redis.keys.outbox, "FULL", "COUNT", 1)
    last: bytes = flat[flat.index(b"last-generated-id") + 1]
    return last


def read_payload(redis: Redis, entry: Entry) -> OutboxPayload | None:
    """Return an entry's records, or None if the entry has been released since."""
    value = redis.call("HGET", redis.keys.outbox_records, entry.token)
    return None if value is None else msgpack.decode(value, type=OutboxPayload)


def release(redis: Redis, entry: Entry, published: Mapping[str, int] | None = None) -> None:
    """Delete an entry whose records Kafka has acknowledged.

    `published` has the offsets that those records reached, by position key.
    """
    keys = redis.keys
    transaction = Transaction(even_when_full=True)
    transaction.delete(keys.outbox_records, [entry.token])
    transaction.add("XDEL", keys.outbox, entry.id)
    positions.advance(transaction, keys.published, published or {})
    transaction.run(redis)
