"""The stored format: key names and record types. docs/storage.md describes it.

Records are MessagePack arrays, so a field may be added at the end, with a default, but never moved.
Arrays of numbers are little-endian. Times are milliseconds since the epoch.
"""

import time
from typing import Literal

import numpy as np
from msgspec import Struct, msgpack

from clustermend.arrays import Rows
from clustermend.groups import MEMORY_WIDTH, Group, Memory
from clustermend.similarity import Measure

FORMAT = 1
ROW = np.dtype("<i4")
STAMP_BYTES = 8
EXCERPT_LENGTH = 300
UNAUDITED = -1

TreeOrigin = Literal["global", "robust", "own"]

encode = msgpack.Encoder().encode


class Keys:
    """A collection's keys. They share a hash tag, and users' ids are only ever fields in them."""

    def __init__(self, collection: str, generation: str = "") -> None:
        # These outlive a load that replaces the collection.
        root = f"clustermend:{{{collection}}}"
        self.head = f"{root}:head"
        self.receipts = f"{root}:receipts"
        self.receipt_log = f"{root}:receipt-log"
        self.outbox = f"{root}:outbox"
        self.outbox_records = f"{root}:outbox-records"
        self.positions = f"{root}:positions"
        self.generations = f"{root}:generations"
        # These belong to one load.
        self._own = own = f"{root}:{generation}"
        self.clusters = f"{own}:clusters"
        self.owners = f"{own}:owners"
        self.unindexed = f"{own}:unindexed"
        self.items = f"{own}:items"
        self.truth_sizes = f"{own}:truth-sizes"
        self.embedder = f"{own}:embedder"
        self.history = f"{own}:history"
        self.history_log = f"{own}:history-log"
        self.retired_log = f"{own}:retired-log"
        self.shelf = f"{own}:shelf"
        self.unplaced = f"{own}:unplaced"
        self.trees = f"{own}:trees"

    def tree(self, token: str) -> str:
        return f"{self._own}:tree:{token}"

    def of_generation(self) -> list[str]:
        """The keys of one load, but for its trees, which `trees` lists."""
        return [key for key in vars(self).values() if key.startswith(f"{self._own}:")]


class Manifest(Struct, frozen=True):
    """What was loaded. Kept as JSON in the head."""

    generation: str
    loaded_at: int
    features: Literal["text", "vectors", "pairs", "none"]
    measure: Measure
    dimensions: int
    precision: str
    sparse: bool
    audited: bool
    id_prefix: str


class TreeInfo(Struct, frozen=True):
    """The global tree in use. Kept as JSON in the head."""

    token: str
    kind: TreeOrigin
    builder: str
    leaves: int
    built_at: int


class Cluster(Struct, array_like=True, gc=False):
    """A cluster, or without members a retired id.

    Everything about an item changes only along with its cluster's stamp, so a commit that checks
    the stamps of the clusters that it read has checked all that it read.

    Attributes:
        stamp: the number of the last write. It also leads the stored value, where Lua checks it.
        edit: the last edit, or 0. It trails `stamp` after a write that changed only memory.
        state: the edit whose outcome the cluster holds. An undo sets it back.
        lost_at: when it last lost a member.
        cut: whether the last edit was a split.
        rows, items, truth, memory: one entry for each member, by ascending row.
        successors: for a retired id, where its members went; the largest share first.
    """

    id: str
    version: int = 1
    stamp: int = 0
    edit: int = 0
    state: int = 0
    lost_at: int = 0
    pure: bool = False
    cut: bool = False
    rows: bytes = b""
    items: list[str] = []
    truth: list[int] | None = None
    memory: bytes | None = None
    successors: list[str] = []

    def group(self) -> Group:
        memory = None if self.memory is None else unpack_memory(self.memory)
        return Group(unpack_rows(self.rows), self.pure, memory)

    def rows_of(self, items: list[str]) -> list[int]:
        """The rows of those items that are members, in the order given."""
        row_of = dict(zip(self.items, unpack_rows(self.rows).tolist(), strict=True))
        return [row_of[item] for item in items if item in row_of]


class Item(Struct, array_like=True, gc=False):
    """The features in one row. They never change: an updated item gets a new row.

    Attributes:
        values: the vector, or the scores with lower rows.
        indices: the values' columns or rows, unless they are dense.
        text: the start of the item's text.
        shelved: the edit that shelved the item's previous features, or 0.
    """

    values: bytes = b""
    indices: bytes = b""
    text: str | None = None
    shelved: int = 0


class Touch(Struct, array_like=True, gc=False):
    """What an edit did to one cluster, enough to go either way."""

    cluster: str
    version: int
    change: Literal["created", "updated", "retired"]
    size: int
    pure: bool
    was_pure: bool
    state: int
    old_state: int
    previous_edit: int
    gained_rows: list[int]
    gained: list[str]
    gained_truth: list[int] | None
    lost_rows: list[int]
    lost: list[str]
    successors: list[str]

    def moves(self) -> tuple[list[str], list[str]]:
        """The items that came and those that went. One that only changed its row did neither."""
        if len(self.gained) == 1 and self.gained == self.lost:
            return [], []
        return self.gained, self.lost


class Identity(Struct, array_like=True, gc=False):
    """An item that enters or leaves a row."""

    row: int
    item: str
    truth: int = UNAUDITED


class Edit(Struct, array_like=True, gc=False):
    """One entry of the history. `memory` is what the edit overwrote in `memory_rows`."""

    number: int
    event: str
    type: str
    actor: str | None
    time: int
    model: str
    touches: list[Touch]
    undoes: str | None = None
    entered: Identity | None = None
    left: Identity | None = None
    memory_rows: bytes = b""
    memory: bytes = b""


_decode_cluster = msgpack.Decoder(Cluster).decode
unpack_item = msgpack.Decoder(Item).decode
unpack_edit = msgpack.Decoder(Edit).decode


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def pack_count(count: int) -> bytes:
    return count.to_bytes(STAMP_BYTES, "little")


def unpack_count(value: bytes) -> int:
    return int.from_bytes(value, "little")


def pack_cluster(cluster: Cluster) -> bytes:
    return pack_count(cluster.stamp) + encode(cluster)


def unpack_cluster(value: bytes) -> Cluster:
    return _decode_cluster(value[STAMP_BYTES:])


def pack_rows(rows: Rows) -> bytes:
    return rows.astype(ROW, copy=False).tobytes()


def unpack_rows(value: bytes) -> Rows:
    return np.frombuffer(value, ROW)


def pack_memory(memory: Memory) -> bytes:
    """As a MessagePack list: most of its numbers are small, and then take one byte."""
    return encode(memory.ravel().tolist())


def unpack_memory(value: bytes) -> Memory:
    return np.array(msgpack.decode(value), np.int64).reshape(-1, MEMORY_WIDTH)
