"""What the first event of each blocked partition waits for, so that workers can see a deadlock."""

from collections.abc import Mapping

from msgspec import Struct, msgpack

from clustermend_worker.store.connection import Redis
from clustermend_worker.store.layout import encode


class Wait(Struct, array_like=True, frozen=True, kw_only=True):
    """An event that waits until any one of several records in other partitions is finished.

    Attributes:
        offset, timestamp: the offset and the timestamp of the event's own record.
        awaited: for each of those partitions, the offset of the record that is waited for.
    """

    offset: int
    timestamp: int
    awaited: dict[int, int]


def announce(redis: Redis, position_key: str, wait: Wait) -> None:
    """Store what a partition is waiting for.

    The entry is never deleted, only replaced by the partition's next wait. The wait is over once
    the partition's position has passed its offset.
    """
    redis.call("HSET", redis.keys.waits, position_key, encode(wait))


def read_announced(redis: Redis, position_keys: Mapping[int, str]) -> dict[int, Wait]:
    """Return the last announced wait of each of these partitions that has announced any."""
    values = redis.call("HMGET", redis.keys.waits, *position_keys.values())
    return {
        partition: msgpack.decode(value, type=Wait)
        for partition, value in zip(position_keys, values, strict=True)
        if value
    }
