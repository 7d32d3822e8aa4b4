"""Offsets in Kafka's partitions, kept in sorted sets by `Topic.position_key`.

`positions` says how far Redis has come in the feedback. `published` has an offset in each partition
of the changes and the results before which every record is from a commit that Redis holds.
"""

from collections.abc import Mapping

from clustermend_worker.store.connection import Redis
from clustermend_worker.store.transaction import Transaction, chunks


def advance(transaction: Transaction, key: str, positions: Mapping[str, int]) -> None:
    """Move the positions forward only.

    A worker that has lost its partition may still commit older records.
    """
    for some in chunks([part for place, at in positions.items() for part in (at, place)]):
        transaction.add("ZADD", key, "GT", *some)


def stored(redis: Redis, key: str | None = None) -> dict[str, int]:
    """The positions under a key, by default those in the feedback."""
    flat = redis.call("ZRANGE", key or redis.keys.positions, 0, -1, "WITHSCORES")
    return {place.decode(): int(at) for place, at in zip(flat[::2], flat[1::2], strict=True)}
