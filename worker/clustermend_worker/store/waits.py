"""The event that heads each waiting partition, so that any worker can see a deadlock."""

from collections.abc import Mapping

from msgspec import Struct, msgpack

from clustermend_worker.store.connection import Redis
from clustermend_worker.store.layout import encode


class Wait(Struct, array_like=True, frozen=True, kw_only=True):
    """An event that waits until any one of some records in other partitions is finished.

    Attributes:
        offset, timestamp: its record's.
        awaited: the offset of such a record, by partition.
    """

    offset: int
    timestamp: int
    awaited: dict[int, int]


def announce(redis: Redis, place: str, wait: Wait) -> None:
    """It stays until the next replaces it. The partition's position shows when it is over."""
    redis.call("HSET", redis.keys.waits, place, encode(wait))


def announced(redis: Redis, places: Mapping[int, str]) -> dict[int, Wait]:
    values = redis.call("HMGET", redis.keys.waits, *places.values())
    return {p: msgpack.decode(v, type=Wait) for p, v in zip(places, values, strict=True) if v}
