"""Reports that wait for an operator. Reports of the same fault share an entry.

The entries are in a hash. Two sorted sets order them, by rank and by age.
"""

from collections.abc import Mapping
from typing import Literal

from msgspec import Struct, msgpack

from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import STAMP_BYTES, encode, pack_count
from clustermend_worker.store.transaction import Transaction
from clustermend_worker.wire.events import Report

MAX_REPORTS_PER_ENTRY = 500

# This is more than any time in milliseconds, so one more reporter outranks any difference in age.
_RANK_PER_REPORTER = 10**13


class HeldReport(Struct, frozen=True, array_like=True, kw_only=True, gc=False):
    """One held report.

    Attributes:
        event: the id of its event.
        time: when it was held.
        asks: its event with only what that asks for, and without its id, actor, comment or guards.
    """

    event: str
    source: str | None = None
    actor: str | None = None
    time: int
    comment: str | None = None
    asks: Report


class HeldEntry(Struct, frozen=True, array_like=True, kw_only=True, gc=False):
    """The reports on whether to split one cluster, or to merge some.

    Attributes:
        number: the edit number that its first report used up.
        stamp: the number of its last write. The stored value starts with it.
        anchors: some members of each cluster. If they move, the entry follows them.
    """

    number: int
    stamp: int
    kind: Literal["split", "merge"]
    clusters: list[str]
    anchors: list[list[str]]
    reports: list[HeldReport]

    @property
    def question(self) -> tuple[str, frozenset[str]]:
        """What the entry asks. No two entries have the same question."""
        return self.kind, frozenset(self.clusters)

    @property
    def since(self) -> int:
        """When its oldest report was held."""
        return min(report.time for report in self.reports)


_decode = msgpack.Decoder(HeldEntry).decode


def pack_entry(entry: HeldEntry) -> bytes:
    return pack_count(entry.stamp) + encode(entry)


def unpack_entry(value: bytes) -> HeldEntry:
    return _decode(value[STAMP_BYTES:])


def write_orders(
    transaction: Transaction, keys: Keys, changed: Mapping[int, HeldEntry | None]
) -> None:
    """Have a transaction update both orders. Entries rank by number of reporters, then by age."""
    for number, entry in changed.items():
        if entry is None:
            transaction.add("ZREM", keys.held_by_rank, number)
            transaction.add("ZREM", keys.held_by_age, number)
        else:
            # Each report without an actor counts as another reporter.
            reporters = {report.actor or (report.event,) for report in entry.reports}
            rank = entry.since - min(len(reporters), MAX_REPORTS_PER_ENTRY) * _RANK_PER_REPORTER
            transaction.add("ZADD", keys.held_by_rank, rank, number)
            transaction.add("ZADD", keys.held_by_age, entry.since, number)


def first_entries(redis: Redis, keys: Keys, count: int) -> list[HeldEntry]:
    """Return up to `count` entries, in the order of their rank."""
    numbers = redis.call("ZRANGE", keys.held_by_rank, 0, count - 1)
    values = redis.call("HMGET", keys.held, *numbers) if numbers else []
    return [unpack_entry(value) for value in values if value]


def read_held_entries(redis: Redis, keys: Keys) -> list[HeldEntry]:
    """Return every entry of held reports, each once."""
    return [unpack_entry(value) for value in dict(redis.scan(keys.held)).values()]
