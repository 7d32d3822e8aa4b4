"""Conversions between the bytes in stored records and the NumPy arrays that the core takes."""

import numpy as np
from msgspec import msgpack

from clustermend.data.arrays import Rows
from clustermend.models.group import MEMORY_WIDTH, Group, Memory
from clustermend_worker.store.layout import ROW_BYTES, Cluster, encode

ROW = np.dtype(f"<i{ROW_BYTES}")


def group_of(cluster: Cluster) -> Group:
    """Return a stored cluster as the `Group` that the models edit."""
    rows = unpack_rows(cluster.rows)
    memory = None if cluster.memory is None else unpack_memory(cluster.memory, len(rows))
    return Group(rows, cluster.pure, memory)


def pack_rows(rows: Rows) -> bytes:
    """Encode rows as little-endian integers."""
    return rows.astype(ROW, copy=False).tobytes()


def unpack_rows(value: bytes) -> Rows:
    """Return a read-only array over rows that `pack_rows` has encoded."""
    return np.frombuffer(value, ROW)


def pack_memory(memory: Memory) -> bytes:
    """Encode a model's memory as MessagePack bytes, in the narrowest signed integers that fit."""
    largest = int(np.abs(memory).max(initial=0))
    size = next((size for size in (1, 2, 4) if largest < 1 << (8 * size - 1)), 8)
    return encode(memory.astype(f"<i{size}").tobytes())


def unpack_memory(value: bytes, items: int, width: int | None = MEMORY_WIDTH) -> Memory:
    """Decode the memory of a cluster with `items` members, as one row for each member.

    Format 1 stored a list of numbers instead of bytes, with further columns for its links. Only the
    first `width` columns are returned, or all if `width` is None.
    """
    numbers = msgpack.decode(value)
    if isinstance(numbers, bytes):
        numbers = np.frombuffer(numbers, f"<i{len(numbers) // (items * MEMORY_WIDTH)}")
    return np.array(numbers, np.int64).reshape(items, -1)[:, :width]
