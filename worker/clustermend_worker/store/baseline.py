"""The sync baseline: the upstream clusterer's output as of the last `load` or `sync`.

A sync compares a new file with the baseline to tell what the upstream has changed from what people
have corrected. The baseline has one entry for each item: a digest of its id, a digest of its
record, and the number of its group. It holds no ids, only their digests.

Only `load`, `sync` and `revert` write it, and always as a whole.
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
"""A structured array of ENTRY."""

_CURRENT = "current"  # The field that names the blob in use.
_PIECES_PER_DELETE = 16  # A piece is up to 1 MiB, and freeing many at once would hold up Redis.


def digests(values: Iterable[bytes]) -> NDArray[np.uint64]:
    """Return a 64-bit digest of each value."""
    return np.fromiter((blake2b(v, digest_size=8).digest() for v in values), "V8").view("<u8")


def make_entries(items: NDArray[np.uint64], records: NDArray[np.uint64], groups: Ints) -> Entries:
    """Build entries from each item's id digest, record digest and group."""
    entries = np.empty(len(items), ENTRY)
    entries["item"], entries["record"], entries["group"] = items, records, groups
    return entries


def locate(entries: Entries, items: NDArray[np.uint64]) -> Ints:
    """Return the index of the entry for each id digest, or -1 where there is no entry."""
    if not len(entries):
        return np.full(len(items), -1)
    order = entries["item"].argsort()
    indexes = order[np.ascontiguousarray(entries["item"][order]).searchsorted(items) % len(order)]
    return np.where(entries["item"][indexes] == items, indexes, -1)


def read(redis: Redis, keys: Keys) -> Entries | None:
    """Return the baseline, or None if the collection was loaded in format 1 and never synced."""
    name = redis.call("HGET", keys.baseline, _CURRENT)
    if name is None:
        return None
    return np.frombuffer(blobs.read_blob(redis, keys.baseline, name.decode()), ENTRY)


def write(redis: Redis, keys: Keys, entries: Entries) -> None:
    """Replace the baseline.

    The new one is written beside the old, and one field then switches to it. If this dies half-way,
    the old baseline stays in use, and the next call deletes what was left behind.
    """
    name = secrets.token_hex(6)
    blobs.write_blob(redis, keys.baseline, name, entries.tobytes())
    redis.call("HSET", keys.baseline, _CURRENT, name)
    fields = (field.decode() for field in redis.call("HKEYS", keys.baseline))
    unused = [field for field in fields if field != _CURRENT and not field.startswith(name)]
    for chunk in chunks(unused, _PIECES_PER_DELETE):
        redis.call("HDEL", keys.baseline, *chunk)
