"""Offsets in Kafka's partitions, kept in sorted sets whose members are `Topic.position_key`s.

`Keys.positions` says how far the stored state has come in each partition of the feedback.
`Keys.published` has an offset in each partition of the changes and the results, before which every
record is from a commit that Redis holds.
"""

from collections.abc import Mapping

from clustermend_worker.store.connection import Redis
from clustermend_worker.store.transaction import Transaction, chunks


def advance(transaction: Transaction, key: str, positions: Mapping[str, int]) -> None:
    """Have a transaction raise the offsets under a key. An offset never moves back.

    That matters because a worker that has lost its partition may still commit older records.
    """
    flat = [part for position_key, offset in positions.items() for part in (offset, position_key)]
    for chunk in chunks(flat):
        transaction.add("ZADD", key, "GT", *chunk)


def read_offsets(redis: Redis, key: str | None = None) -> dict[str, int]:
    """Return the offsets under a key, by position key. The default is the feedback's offsets."""
    flat = redis.call("ZRANGE", key or redis.keys.positions, 0, -1, "WITHSCORES")
    return {
        member.decode(): int(score) for member, score in zip(flat[::2], flat[1::2], strict=True)
    }
