"""Reads of whole keys that are otherwise read a few entries at a time. `check` needs them.

Each read is a scan in short steps, so it may see only part of an edit that is made meanwhile.
"""

from clustermend_worker.store.connection import Redis
from clustermend_worker.store.held import HeldEntry, unpack_entry
from clustermend_worker.store.keys import Keys


def read_owner_index(redis: Redis, keys: Keys) -> dict[str, str]:
    """Return the cluster id that the owner index has for each item."""
    return {item.decode(): cluster.decode() for item, cluster in redis.scan(keys.owners)}


def read_size_index(redis: Redis, keys: Keys) -> dict[str, int]:
    """Return the size that the size index has for each cluster."""
    return {cluster.decode(): -int(score) for cluster, score in redis.scan(keys.sizes, "ZSCAN")}


def read_held_entries(redis: Redis, keys: Keys) -> list[HeldEntry]:
    """Return every entry of held reports, each once."""
    return [unpack_entry(value) for value in dict(redis.scan(keys.held)).values()]
