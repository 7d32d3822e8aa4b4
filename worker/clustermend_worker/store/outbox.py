"""Records that are committed but not yet known to be in Kafka.

Each commit leaves one entry in a stream, which keeps their order, and its records in a hash.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from msgspec import msgpack

from clustermend_worker.store.connection import Redis
from clustermend_worker.store.layout import Keys, encode
from clustermend_worker.store.transaction import Transaction
from clustermend_worker.wire.outgoing import OutboxPayload


@dataclass(frozen=True, slots=True)
class Entry:
    """A commit that waits: its stream id, its token, its edit numbers and its count of records."""

    id: bytes
    token: str
    edits: range
    records: int

    @property
    def committed_at(self) -> int:
        return stream_time(self.id)


def stream_time(entry_id: bytes) -> int:
    """When a stream entry was added, by Redis's clock."""
    return int(entry_id.partition(b"-")[0])


def redis_time(reply: list[bytes]) -> int:
    """The reply to TIME, in milliseconds."""
    return int(reply[0]) * 1000 + int(reply[1]) // 1000


def enqueue(
    transaction: Transaction, keys: Keys, token: str, edits: range, payload: OutboxPayload
) -> None:
    """Add a payload, as a transaction's last write.

    The transaction's reply is then the whole outbox, which `parse_entries` reads.
    """
    summary = encode([token, edits.start, edits.stop, sum(map(len, payload.waves))])
    transaction.put(keys.outbox_records, {token: encode(payload)})
    transaction.add("XADD", keys.outbox, "*", "commit", summary)
    transaction.add("XRANGE", keys.outbox, "-", "+")


def parse_entries(reply: list[Any]) -> list[Entry]:
    entries = []
    for entry_id, (_, summary) in reply:
        token, start, stop, records = msgpack.decode(summary)[:4]
        entries.append(Entry(id=entry_id, token=token, edits=range(start, stop), records=records))
    return entries


def waiting(redis: Redis) -> tuple[list[Entry], int]:
    """The entries, oldest first, and the time by Redis's clock."""
    entries, now = redis.pipeline([["XRANGE", redis.keys.outbox, "-", "+"], ["TIME"]])
    return parse_entries(entries), redis_time(now)


def forward(redis: Redis, entry: Entry, publish: Callable[[OutboxPayload], None]) -> bool:
    """Publish an entry's records and release it. False if someone else has done so."""
    value = redis.call("HGET", redis.keys.outbox_records, entry.token)
    if value is not None:
        publish(msgpack.decode(value, type=OutboxPayload))
    release(redis, entry)
    return value is not None


def release(redis: Redis, entry: Entry) -> None:
    """Forget an entry whose records Kafka has acknowledged."""
    keys = redis.keys
    # The records go first. If we fail after that, the entry is still there to be released again.
    redis.pipeline([["HDEL", keys.outbox_records, entry.token], ["XDEL", keys.outbox, entry.id]])
