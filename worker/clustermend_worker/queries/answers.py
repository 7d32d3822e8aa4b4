"""What the queries give. These are public: the client returns them, and `--json` prints them."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from clustermend_worker.wire.events import Status


class ClusterInfo(Struct, frozen=True):
    """A cluster. A retired one has no items, and leads to the live ones in `successors`."""

    id: str
    version: int
    size: int
    pure: bool
    retired: bool
    items: list[str]
    successors: list[str]


class ClusterEdit(Struct, frozen=True):
    """What an edit did to one cluster."""

    id: str
    version: int
    change: Literal["created", "updated", "retired"]
    size: int
    added: list[str]
    removed: list[str]


class HistoryEntry(Struct, frozen=True):
    """An edit: which event asked for it, who sent that, when, and with which model it was made."""

    edit: int
    event: str
    type: str
    actor: str | None
    time: datetime
    model: str
    undoes: str | None
    clusters: list[ClusterEdit]
    source: str | None = None


class Part(Struct, frozen=True):
    """A cluster as it would be. A new one's id is provisional."""

    id: str
    new: bool
    items: list[str]
    texts: dict[str, str]


class Preview(Struct, frozen=True):
    """The result that an event would get now, and the clusters that it would leave.

    `similarity` holds the mean similarity between each two parts, and on the diagonal within each
    (None for a single item). It is None for a collection without features.
    """

    status: Status
    reason: str | None
    message: str | None
    model: str
    moved: int
    parts: list[Part]
    retired: list[str]
    similarity: list[list[float | None]] | None
