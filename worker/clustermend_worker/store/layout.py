"""The record types of the stored format, which docs/reference/storage.md describes.

Most records are MessagePack arrays. So a field may be renamed, or added at the end with a default,
but never moved. Records are built with keywords, so that no code depends on the order of fields.
They are frozen: to change one, store a copy made with `msgspec.structs.replace`.

Arrays of numbers are little-endian. Times are milliseconds since the epoch.

Some records have a *stamp*, which is the number of the edit that last wrote them. The stored value
starts with it, so that the commit script can check a record for changes without decoding it.
"""

import struct
from collections.abc import Container, Sequence
from contextlib import suppress
from enum import Enum
from hashlib import blake2b
from typing import Literal

from msgspec import Struct, msgpack
from msgspec.structs import replace

from clustermend.decisions import Statement
from clustermend.options import Measure
from clustermend_worker.features.records import search_words, unpack_record

FORMAT = 2
ROW_BYTES = 4
STAMP_BYTES = 8
UNAUDITED = -1
"""The true label of an item that has none."""

_MAX_LIST_SEARCHES = 8  # This many searches of a list take less time than making a dict of it.

TreeOrigin = Literal["global", "robust", "own"]

encode = msgpack.Encoder().encode


class Origin(Enum):
    """Who wanted an edit. An undo has the origin of the edit that it takes back."""

    PERSON = "person"
    """A report: somebody says how items belong. Such an edit is a *correction*."""
    UPSTREAM = "upstream"
    """A sync's move, or a remove that erases nothing: the upstream clusterer has changed."""
    INGEST = "ingest"
    """An add, or an erasure: an item comes, changes or goes."""


class Manifest(Struct, frozen=True, kw_only=True):
    """The description of a load. It is kept in the head as JSON, so its fields' names are stored.

    Attributes:
        generation: the random name of this load, which is part of its keys.
        precision: the NumPy type of the stored numbers.
        audited: whether the items have true labels.
        id_prefix: what the ids of new clusters start with.
        replaces: whether there was an earlier load.
        columns, text_columns: the names of all fields, and of the ones that are compared. A
            collection from format 1 has none.
        embed: the sentence model that the texts are embedded with, if any.
        edition: how many times the features have been replaced.
        learnt_to: the number of the last decision that the features' weights were learnt from.
        read_with: the `--id`, `--cluster` and `--unclustered` of the load, which `sync` reuses.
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
    """The description of the global tree in use. It is kept in the head as JSON.

    Attributes:
        token: the random name of this tree, which is part of its key.
        level: the heights at which the collection's clusters usually end in this tree. See
            `clustermend.trees.cluster_heights`.
    """

    token: str
    kind: TreeOrigin
    builder: str
    leaves: int
    built_at: int
    level: tuple[float, float, float] | None = None


class Cluster(Struct, frozen=True, array_like=True, kw_only=True, gc=False):
    """A cluster or, if it has no members, a retired id.

    Everything about an item changes only along with its cluster's stamp. So a commit that checks
    the stamps of the clusters that it read has also checked what it read about their items.

    Attributes:
        edit: the number of its last edit, or 0. A decision-only edit counts, but makes no version.
        unused: a field that only format 1 used.
        lost_at: when an edit created it, or it last lost a member.
        from_split: whether its last edit was a split.
        rows, items, truth, memory: one entry for each member, by ascending row.
        successors: for a retired id, the clusters that took its members, the largest share first.
        decisions: the numbers of the decisions that mention a member. Some may have ended since.
        member_sample: for a retired id, a sample of its last members, by which the id is followed.
        corrected: how far people have corrected it, as `clustermend.edits.sync` grades that.
        corrected_in: the number of the last correction that moved any of its items, or 0.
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
    items: Sequence[str] = []
    truth: Sequence[int] | None = None
    memory: bytes | None = None
    successors: Sequence[str] = []
    decisions: Sequence[int] = []
    member_sample: Sequence[str] = []
    corrected: int = 0
    corrected_in: int = 0
    held: Sequence[int] = []

    def row_list(self) -> list[int]:
        """Return the members' rows. For a NumPy array of them, use `store.arrays.unpack_rows`."""
        return list(struct.unpack(f"<{len(self.rows) // ROW_BYTES}i", self.rows))

    def row_at(self, position: int) -> int:
        """Return the row of the member at this position in `items`."""
        start = position * ROW_BYTES
        return int.from_bytes(self.rows[start : start + ROW_BYTES], "little")

    def last_row(self) -> int:
        return self.row_at(len(self.items) - 1)

    def row_by_item(self) -> dict[str, int]:
        return dict(zip(self.items, self.row_list(), strict=True))

    def rows_of(self, items: Sequence[str]) -> list[int]:
        """Return the rows of the items that are members, in the order given."""
        if len(items) > _MAX_LIST_SEARCHES:
            row_of = self.row_by_item()
            return [row_of[item] for item in items if item in row_of]
        rows = []
        for item in items:
            with suppress(ValueError):
                rows.append(self.row_at(self.items.index(item)))
        return rows


class Item(Struct, frozen=True, array_like=True, kw_only=True, gc=False):
    """The item in one row. A row's features never change: an updated item gets a new row.

    Attributes:
        values: its vector, or its pair scores with the items in lower rows.
        indices: the column or the row of each value, unless the values are dense.
        text: the start of its text, if it was stored in format 1.
        replaced_in: the number of the edit under which its previous features are kept, or 0.
        sent: when the event that gave it these features was sent, or 0 if it was loaded.
        fields: its record, as `pack_record` encodes it.
    """

    values: bytes = b""
    indices: bytes = b""
    text: str | None = None
    replaced_in: int = 0
    sent: int = 0
    id: str = ""
    fields: bytes = b""

    def record(self) -> dict[str, str]:
        """Return the item's fields by name."""
        return {"text": self.text} if self.text else unpack_record(self.fields)

    def words(self) -> list[str]:
        """Return the words by which `search` finds the item."""
        return search_words(" ".join(self.record().values())) if self.fields or self.text else []


class Departure(Struct, frozen=True, array_like=True, kw_only=True, gc=False):
    """What is left of an item that has been taken out. It is stored under a digest of the id.

    Attributes:
        removed_at: when the remove or the undo that took the item out was sent.
        replaced_in: the number of the edit under which its features are kept, or 0 if it is erased.
    """

    stamp: int
    removed_at: int = 0
    replaced_in: int = 0


class Decision(Struct, frozen=True, array_like=True, kw_only=True, gc=False):
    """Something that a person has stated about items.

    Attributes:
        number: the number of the edit that made it. Links from format 1 have negative numbers.
        event, source, type, actor: the id, the source, the type and the actor of its event.
        time: when that event was sent.
        together, beside, apart: what it says, as the fields of a `Statement` about items' ids.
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

    def without(self, items: Container[str]) -> "Decision | None":
        """Return this decision with some items trimmed from it, or None if it then says nothing."""
        rest = self.statement.without(items)
        return rest and replace(self, together=rest.together, beside=rest.beside, apart=rest.apart)


class ClusterDelta(Struct, frozen=True, array_like=True, kw_only=True, gc=False):
    """What an edit did to one cluster. This is enough to undo it, and to do it again.

    Attributes:
        version, size, pure, successors: the cluster's values after the edit.
        was_pure, was_corrected: the cluster's values before the edit.
        unused, also_unused: fields that only format 1 used.
        previous_edit: the cluster's edit before this one, or 0. These numbers chain its history.
        gained, lost: the items that came and went, with their rows in `gained_rows` and
            `lost_rows`. An updated item is in both lists, as it changes its row.
        is_decision_only: whether only its decisions changed, so that it kept its version.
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
    gained_rows: Sequence[int]
    gained: Sequence[str]
    gained_truth: Sequence[int] | None
    lost_rows: Sequence[int]
    lost: Sequence[str]
    successors: Sequence[str]
    is_decision_only: bool = False
    was_corrected: int = 0

    def moves(self) -> tuple[Sequence[str], Sequence[str]]:
        """Return the items that joined and those that left, but not one that only changed rows."""
        if len(self.gained) == 1 and self.gained == self.lost:
            return [], []
        return self.gained, self.lost


class Member(Struct, frozen=True, array_like=True, kw_only=True, gc=False):
    """An item in a row, with its true label."""

    row: int
    item: str
    truth: int = UNAUDITED


class EditRecord(Struct, frozen=True, array_like=True, kw_only=True, gc=False):
    """One entry of the history.

    Attributes:
        event, type, actor: the id, the type and the actor of the event that asked for it.
        source: that event's source, if it is a CloudEvent. Its id is unique only within that.
        sent: when that event was sent. An edit from format 1 has 0.
        undoes, undone: for an undo, the id of the event and the number of the edit that it took
            back. An undo from format 1 has 0 for the number.
        entered, left: the item that took a row, and the one that gave a row up. An update has both.
        memory_rows, memory: the rows whose memory in the model it overwrote, and that old memory.
        stated: the numbers of the decisions that it made or, as an undo, brought back.
        ended: the decisions that it overruled or, as an undo, withdrew.
        named: the items that its event named, if they were already as the event asked.
        follows_upstream: whether its origin is the upstream.
        trimmed: copies of the decisions that it trimmed a removed item from, as they were before.
            An erasure keeps no copies.
        emptied: the numbers of the trimmed decisions that ended without the item.
    """

    number: int
    event: str
    type: str
    actor: str | None
    time: int
    model: str
    deltas: Sequence[ClusterDelta]
    undoes: str | None = None
    entered: Member | None = None
    left: Member | None = None
    memory_rows: bytes = b""
    memory: bytes = b""
    source: str | None = None
    undone: int = 0
    stated: Sequence[int] = []
    ended: Sequence[Decision] = []
    named: Sequence[str] = []
    sent: int = 0
    follows_upstream: bool = False
    trimmed: Sequence[Decision] = []
    emptied: Sequence[int] = []

    @property
    def origin(self) -> Origin:
        if self.follows_upstream:
            return Origin.UPSTREAM
        return Origin.INGEST if self.entered or self.left or self.erases else Origin.PERSON

    @property
    def is_correction(self) -> bool:
        """Whether a person said by it how items belong, or took back what a person had said."""
        return self.origin is Origin.PERSON

    @property
    def is_decision_only(self) -> bool:
        """Whether it gave no cluster a new version, and so published no change."""
        return all(delta.is_decision_only for delta in self.deltas)

    @property
    def subject(self) -> str | None:
        """The item that it added, updated or took out, if there is one."""
        member = self.entered or self.left
        return None if member is None else member.item

    @property
    def erases(self) -> bool:
        """Whether it deleted an item's features for good."""
        return self.type == "remove" and not self.follows_upstream


_decode_cluster = msgpack.Decoder(Cluster).decode
_decode_decision = msgpack.Decoder(Decision).decode
_decode_departure = msgpack.Decoder(Departure).decode
unpack_item = msgpack.Decoder(Item).decode
unpack_edit = msgpack.Decoder(EditRecord).decode


def pack_count(count: int) -> bytes:
    """Encode a count in as many bytes as a stamp, so that a commit can check it like one."""
    return count.to_bytes(STAMP_BYTES, "little")


def unpack_count(value: bytes) -> int:
    return int.from_bytes(value, "little")


def pack_stamped(record: Cluster | Decision | Departure) -> bytes:
    """Encode a record, with its stamp in front."""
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
    """Return a short hash of a name, to store in place of the name."""
    return blake2b(text.encode(), digest_size=8).hexdigest()
