"""The stored format's record types. docs/storage.md describes it.

Records are MessagePack arrays, so a field may be renamed, or added at the end with a default, but
never moved. They are built with keywords, so that no code depends on their order.
Arrays of numbers are little-endian. Times are milliseconds since the epoch.
"""

import struct
from collections.abc import Sequence
from contextlib import suppress
from hashlib import blake2b
from typing import Literal

from msgspec import Struct, msgpack

from clustermend.decisions import Statement
from clustermend.options import Measure
from clustermend_worker.features.records import search_words, unpack_record

FORMAT = 2
ROW_BYTES = 4
STAMP_BYTES = 8
UNAUDITED = -1
_FEW = 8  # So many searches of a list take less time than to make a dictionary of it.

TreeOrigin = Literal["global", "robust", "own"]

encode = msgpack.Encoder().encode


class Manifest(Struct, frozen=True, kw_only=True):
    """What was loaded. Kept as JSON in the head.

    Attributes:
        replaces: whether there was an earlier load.
        columns, text_columns: the fields' names, and those that are compared. Format 1 has none.
        embed: the sentence model that its texts are embedded with, if any.
        edition: how many times the features have been replaced.
        read_with: the file's `--id`, `--cluster` and `--unclustered`, for `sync`.
        learnt_to: the last decision that their weights have learnt from, if any.
    """

    generation: str
    loaded_at: int
    features: Literal["text", "vectors", "pairs", "none"]
    measure: Measure
    dimensions: int
    precision: str
    sparse: bool
    audited: bool
    id_prefix: str
    replaces: bool = False
    columns: tuple[str, ...] = ()
    text_columns: tuple[str, ...] = ()
    embed: str | None = None
    edition: int = 0
    learnt_to: int | None = None
    read_with: dict[str, str] = {}


class TreeInfo(Struct, frozen=True, kw_only=True):
    """The global tree in use. Kept as JSON in the head. `level` holds a `Level`'s numbers."""

    token: str
    kind: TreeOrigin
    builder: str
    leaves: int
    built_at: int
    level: tuple[float, float, float] | None = None


class Cluster(Struct, array_like=True, kw_only=True, gc=False):
    """A cluster, or without members a retired id.

    Everything about an item changes only along with its cluster's stamp, so a commit that checks
    the stamps of the clusters that it read has checked all that it read.

    Attributes:
        stamp: the number of the last write. It also leads the stored value, where Lua checks it.
        edit: the last edit, or 0. One that changed only decisions makes no version.
        unused: held something in format 1.
        lost_at: when an edit created it, or it last lost a member.
        from_split: whether the last edit was a split.
        rows, items, truth, memory: one entry for each member, by ascending row.
        successors: for a retired id, where its members went; the largest share first.
        decisions: the numbers of those that mention a member. Some may have ended since.
        witnesses: for a retired id, some of its last members.
        corrected: how far people have corrected it, as `clustermend.edits.sync` counts.
        corrected_in: their last edit that moved any of its items, or 0.
        held: the numbers of the entries of held reports about it. Some may be settled since.
    """

    id: str
    version: int = 1
    stamp: int = 0
    edit: int = 0
    unused: int = 0
    lost_at: int = 0
    pure: bool = False
    from_split: bool = False
    rows: bytes = b""
    items: list[str] = []
    truth: list[int] | None = None
    memory: bytes | None = None
    successors: list[str] = []
    decisions: list[int] = []
    witnesses: list[str] = []
    corrected: int = 0
    corrected_in: int = 0
    held: list[int] = []

    def row_list(self) -> list[int]:
        """The members' rows. `arrays` gives them as NumPy does."""
        return list(struct.unpack(f"<{len(self.rows) // ROW_BYTES}i", self.rows))

    def row_at(self, place: int) -> int:
        return int.from_bytes(self.rows[place * ROW_BYTES : (place + 1) * ROW_BYTES], "little")

    def last_row(self) -> int:
        return self.row_at(len(self.items) - 1)

    def row_by_item(self) -> dict[str, int]:
        return dict(zip(self.items, self.row_list(), strict=True))

    def rows_of(self, items: list[str]) -> list[int]:
        """The rows of those items that are members, in the order given."""
        if len(items) > _FEW:
            row_of = self.row_by_item()
            return [row_of[item] for item in items if item in row_of]
        rows = []
        for item in items:
            with suppress(ValueError):
                rows.append(self.row_at(self.items.index(item)))
        return rows


class Item(Struct, array_like=True, kw_only=True, gc=False):
    """The item in one row. Its features never change: an updated item gets a new row.

    Attributes:
        values: the vector, or the scores with lower rows.
        indices: the values' columns or rows, unless they are dense.
        text: in format 1, the start of the item's text.
        replaced_in: the edit under whose number the item's previous features are kept, or 0.
        sent: when the event that gave it these was sent, or 0 if it was loaded.
        fields: as `pack_record` gives them.
    """

    values: bytes = b""
    indices: bytes = b""
    text: str | None = None
    replaced_in: int = 0
    sent: int = 0
    id: str = ""
    fields: bytes = b""

    def record(self) -> dict[str, str]:
        return {"text": self.text} if self.text else unpack_record(self.fields)

    def words(self) -> list[str]:
        """Those by which `search` finds it."""
        return search_words(" ".join(self.record().values())) if self.fields or self.text else []


class Departure(Struct, array_like=True, kw_only=True, gc=False):
    """What is left of an item that is out of the collection, under a digest of its id.

    Attributes:
        stamp: the edit that wrote this. It also leads the stored value.
        removed_at: when the `remove` or the undo that took it out was sent.
        replaced_in: the edit under whose number its features are kept, or 0 if it is erased.
    """

    stamp: int
    removed_at: int = 0
    replaced_in: int = 0


class Decision(Struct, array_like=True, kw_only=True, gc=False):
    """Something that a person stated.

    Attributes:
        number: that of the edit that made it. Those that were links in format 1 are below 0.
        stamp: the edit that last wrote it. It also leads the stored value.
        event, source, type, actor: its event's.
        time: when that was sent.
        together, beside, apart: what it says, as a `Statement` about items' ids.
        flips: how many decisions in a row have each overruled the last, ending with this one.
    """

    number: int
    stamp: int
    event: str
    source: str | None = None
    type: str
    actor: str | None = None
    time: int
    together: Sequence[str] = ()
    beside: Sequence[str] = ()
    apart: Sequence[Sequence[Sequence[str]]] = ()
    flips: int = 0

    @property
    def statement(self) -> Statement[str]:
        return Statement(self.together, self.beside, self.apart)


class ClusterDelta(Struct, array_like=True, kw_only=True, gc=False):
    """What an edit did to one cluster: enough to undo it, and to do it again.

    Attributes:
        version, size, pure, successors: the cluster's, after the edit.
        was_pure, was_corrected: the cluster's, before it.
        unused, also_unused: held something in format 1.
        previous_edit: the cluster's edit before this one, or 0. These chain its history.
        is_decision_only: whether it stayed as it was, at the same version, but for its decisions.
    """

    cluster: str
    version: int
    change: Literal["created", "updated", "retired"]
    size: int
    pure: bool
    was_pure: bool
    unused: int = 0
    also_unused: int = 0
    previous_edit: int
    gained_rows: list[int]
    gained: list[str]
    gained_truth: list[int] | None
    lost_rows: list[int]
    lost: list[str]
    successors: list[str]
    is_decision_only: bool = False
    was_corrected: int = 0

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
        undone: for an undo, the number of the edit that it took back. Format 1 has 0.
        stated: the numbers of the decisions that it made, or that an undo brought back.
        ended: the decisions that it overruled, or that an undo withdrew.
        named: the items that its event named, if none moved.
        sent: when its event was sent. Format 1 has 0.
        follows_upstream: whether it only follows the upstream: a sync, a `remove` that erases
            nothing, or the undo of such.
        trimmed: the decisions that lost an item which it took out and did not erase, as they were.
        emptied: the numbers of those among them that this ended.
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
    undone: int = 0
    stated: list[int] = []
    ended: list[Decision] = []
    named: list[str] = []
    sent: int = 0
    follows_upstream: bool = False
    trimmed: list[Decision] = []
    emptied: list[int] = []

    @property
    def is_decision_only(self) -> bool:
        """Whether it made no version, and so published no change."""
        return all(delta.is_decision_only for delta in self.deltas)

    @property
    def subject(self) -> str | None:
        """The item of an add, a remove or the undo of one."""
        member = self.entered or self.left
        return None if member is None else member.item

    @property
    def is_correction(self) -> bool:
        """Whether it is a person's word on where items belong."""
        return self.subject is None and not self.follows_upstream

    @property
    def erases(self) -> bool:
        return self.type == "remove" and not self.follows_upstream


_decode_cluster = msgpack.Decoder(Cluster).decode
_decode_decision = msgpack.Decoder(Decision).decode
_decode_departure = msgpack.Decoder(Departure).decode
unpack_item = msgpack.Decoder(Item).decode
unpack_edit = msgpack.Decoder(EditRecord).decode


def pack_count(count: int) -> bytes:
    return count.to_bytes(STAMP_BYTES, "little")


def unpack_count(value: bytes) -> int:
    return int.from_bytes(value, "little")


def pack_stamped(record: Cluster | Decision | Departure) -> bytes:
    return pack_count(record.stamp) + encode(record)


def pack_row_list(rows: list[int]) -> bytes:
    return struct.pack(f"<{len(rows)}i", *rows)


def unpack_cluster(value: bytes) -> Cluster:
    return _decode_cluster(value[STAMP_BYTES:])


def unpack_decision(value: bytes) -> Decision:
    return _decode_decision(value[STAMP_BYTES:])


def unpack_departure(value: bytes) -> Departure:
    return _decode_departure(value[STAMP_BYTES:])


def digest(text: str) -> str:
    """A short stand-in for a name."""
    return blake2b(text.encode(), digest_size=8).hexdigest()
