"""The rows and the memory in stored records, as the NumPy arrays that the core takes."""

import numpy as np
from msgspec import msgpack

from clustermend.arrays import Rows
from clustermend.groups import MEMORY_WIDTH, Group, Memory
from clustermend_worker.store.layout import ROW_BYTES, Cluster, encode

ROW = np.dtype(f"<i{ROW_BYTES}")


def group_of(cluster: Cluster) -> Group:
    rows = unpack_rows(cluster.rows)
    memory = None if cluster.memory is None else unpack_memory(cluster.memory, len(rows))
    return Group(rows, cluster.pure, memory)


def pack_rows(rows: Rows) -> bytes:
    return rows.astype(ROW, copy=False).tobytes()


def unpack_rows(value: bytes) -> Rows:
    return np.frombuffer(value, ROW)


def pack_memory(memory: Memory) -> bytes:
    """As a MessagePack list: most of its numbers are small, and then take one byte."""
    return encode(memory.ravel().tolist())


def unpack_memory(value: bytes, items: int, width: int | None = MEMORY_WIDTH) -> Memory:
    """The memory of so many items. What format 1 wrote has further columns, with its links."""
    return np.array(msgpack.decode(value), np.int64).reshape(items, -1)[:, :width]
