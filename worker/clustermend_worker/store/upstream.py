"""What the upstream said last time: for each item its group, and a digest of its record.

Only `load`, `sync` and `revert` write it, and always whole. It holds no ids, only their digests.
"""

import secrets
from collections.abc import Iterable
from hashlib import blake2b
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from clustermend.data.arrays import Ints
from clustermend_worker.store import blobs
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.transaction import chunks

ENTRY = np.dtype([("item", "<u8"), ("record", "<u8"), ("group", "<i4")])
Entries: TypeAlias = NDArray[Any]
_CURRENT = "current"  # The field that names the blob in use.


def digests(values: Iterable[bytes]) -> NDArray[np.uint64]:
    return np.fromiter((blake2b(v, digest_size=8).digest() for v in values), "V8").view("<u8")


def entries_of(items: NDArray[np.uint64], records: NDArray[np.uint64], groups: Ints) -> Entries:
    entries = np.empty(len(items), ENTRY)
    entries["item"], entries["record"], entries["group"] = items, records, groups
    return entries


def locate(entries: Entries, items: NDArray[np.uint64]) -> Ints:
    """Where each item's entry is, or -1."""
    if not len(entries):
        return np.full(len(items), -1)
    order = entries["item"].argsort()
    found = order[np.ascontiguousarray(entries["item"][order]).searchsorted(items) % len(order)]
    return np.where(entries["item"][found] == items, found, -1)


def read(redis: Redis, keys: Keys) -> Entries | None:
    """None for a collection that was loaded in format 1, and never synced."""
    name = redis.call("HGET", keys.upstream, _CURRENT)
    return name and np.frombuffer(blobs.read_blob(redis, keys.upstream, name.decode()), ENTRY)


def write(redis: Redis, keys: Keys, entries: Entries) -> None:
    """If this dies half-way, the last word stays, and the next call clears away the rest."""
    blobs.write_blob(redis, keys.upstream, name := secrets.token_hex(6), entries.tobytes())
    redis.call("HSET", keys.upstream, _CURRENT, name)
    fields = (field.decode() for field in redis.call("HKEYS", keys.upstream))
    for some in chunks([f for f in fields if f != _CURRENT and not f.startswith(name)], 16):
        redis.call("HDEL", keys.upstream, *some)
