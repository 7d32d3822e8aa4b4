"""The stored format: key names and record types. docs/storage.md describes it.

Records are MessagePack arrays, so a field may be renamed, or added at the end with a default, but
never moved. They are built with keywords, so that no code depends on their order.
Arrays of numbers are little-endian. Times are milliseconds since the epoch.
"""

import struct
from typing import Literal

from msgspec import Struct, msgpack

from clustermend.choices import Measure

FORMAT = 1
ROW_BYTES = 4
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
        self.published = f"{root}:published"
        self.waits = f"{root}:waits"
        self.attempts = f"{root}:attempts"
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
        # These two keys' names are part of the format, whatever the code calls them.
        self.replaced_features = f"{own}:shelf"
        self.not_in_tree = f"{own}:unplaced"
        self.trees = f"{own}:trees"

    def tree(self, token: str) -> str:
        return f"{self._own}:tree:{token}"

    def of_generation(self) -> list[str]:
        """The keys of one load, but for its trees, which `trees` lists."""
        return [key for key in vars(self).values() if key.startswith(f"{self._own}:")]


class Manifest(Struct, frozen=True, kw_only=True):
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


class TreeInfo(Struct, frozen=True, kw_only=True):
    """The global tree in use. Kept as JSON in the head."""

    token: str
    kind: TreeOrigin
    builder: str
    leaves: int
    built_at: int


class Cluster(Struct, array_like=True, kw_only=True, gc=False):
    """A cluster, or without members a retired id.

    Everything about an item changes only along with its cluster's stamp, so a commit that checks
    the stamps of the clusters that it read has checked all that it read.

    Attributes:
        stamp: the number of the last write. It also leads the stored value, where Lua checks it.
        edit: the last edit, or 0. It trails `stamp` after a write that changed only memory.
        state: the edit whose outcome the cluster holds. An undo sets it back.
        lost_at: when an edit created it, or it last lost a member.
        from_split: whether the last edit was a split.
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
    from_split: bool = False
    rows: bytes = b""
    items: list[str] = []
    truth: list[int] | None = None
    memory: bytes | None = None
    successors: list[str] = []

    def row_list(self) -> list[int]:
        """The members' rows. `arrays` gives them as NumPy does."""
        return list(struct.unpack(f"<{len(self.rows) // ROW_BYTES}i", self.rows))

    def last_row(self) -> int:
        return int.from_bytes(self.rows[-ROW_BYTES:], "little")

    def rows_of(self, items: list[str]) -> list[int]:
        """The rows of those items that are members, in the order given."""
        row_of = dict(zip(self.items, self.row_list(), strict=True))
        return [row_of[item] for item in items if item in row_of]


class Item(Struct, array_like=True, kw_only=True, gc=False):
    """The features in one row. They never change: an updated item gets a new row.

    Attributes:
        values: the vector, or the scores with lower rows.
        indices: the values' columns or rows, unless they are dense.
        text: the start of the item's text.
        replaced_in: the edit under whose number the item's previous features are kept, or 0.
    """

    values: bytes = b""
    indices: bytes = b""
    text: str | None = None
    replaced_in: int = 0


class ClusterDelta(Struct, array_like=True, kw_only=True, gc=False):
    """What an edit did to one cluster: enough to undo it, and to do it again.

    Attributes:
        version, size, pure, state, successors: the cluster's, after the edit.
        was_pure, old_state: the cluster's, before it.
        previous_edit: the cluster's edit before this one, or 0. These chain its history.
    """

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


class Member(Struct, array_like=True, kw_only=True, gc=False):
    """An item that enters or leaves a row."""

    row: int
    item: str
    truth: int = UNAUDITED


class EditRecord(Struct, array_like=True, kw_only=True, gc=False):
    """One entry of the history.

    Attributes:
        event: the id of the event that asked for it.
        undoes: for an undo, the id of the event that it took back.
        entered, left: the item that took a row or gave one up. An update has both.
        memory_rows, memory: the rows whose memory the edit overwrote, and what it was.
        source: the source of a CloudEvent, which its id is unique within.
    """

    number: int
    event: str
    type: str
    actor: str | None
    time: int
    model: str
    deltas: list[ClusterDelta]
    undoes: str | None = None
    entered: Member | None = None
    left: Member | None = None
    memory_rows: bytes = b""
    memory: bytes = b""
    source: str | None = None


_decode_cluster = msgpack.Decoder(Cluster).decode
unpack_item = msgpack.Decoder(Item).decode
unpack_edit = msgpack.Decoder(EditRecord).decode


def pack_count(count: int) -> bytes:
    return count.to_bytes(STAMP_BYTES, "little")


def unpack_count(value: bytes) -> int:
    return int.from_bytes(value, "little")


def pack_cluster(cluster: Cluster) -> bytes:
    return pack_count(cluster.stamp) + encode(cluster)


def pack_row_list(rows: list[int]) -> bytes:
    return struct.pack(f"<{len(rows)}i", *rows)


def unpack_cluster(value: bytes) -> Cluster:
    return _decode_cluster(value[STAMP_BYTES:])
