"""What the queries give. These are public: the client returns them, and `--json` prints them."""

from datetime import datetime
from typing import Any, Literal

from msgspec import Struct

from clustermend_worker.wire.events import Status


class ClusterInfo(Struct, frozen=True):
    """A cluster. A retired one has no items, and leads to the live ones in `successors`.

    `generation` tells this load of the collection from any other. `representative` is a typical
    member, and `name` the start of its record. `fields` has the records of the first 1,000 items.
    """

    id: str
    version: int
    size: int
    pure: bool
    retired: bool
    items: list[str]
    successors: list[str]
    generation: str = ""
    representative: str | None = None
    name: str | None = None
    fields: dict[str, dict[str, str]] = {}


class Hit(Struct, frozen=True):
    """A cluster that a search found, with the item that matched best and its fields."""

    id: str
    version: int
    size: int
    name: str | None
    item: str
    fields: dict[str, str]


class ClusterEdit(Struct, frozen=True):
    """What an edit did to one cluster. Over HTTP, its lists may be cut short."""

    id: str
    version: int
    change: Literal["created", "updated", "retired"]
    size: int
    added: list[str]
    removed: list[str]
    added_count: int = 0
    removed_count: int = 0


class HistoryEntry(Struct, frozen=True):
    """An edit: which event asked for it, who sent that, when, and with which model it was made.

    `ended` has the ids of the decisions that it ended. `items` are those that its event named, if
    they were already as it wanted them.
    """

    edit: int
    event: str
    type: str
    actor: str | None
    time: datetime
    model: str
    undoes: str | None
    clusters: list[ClusterEdit]
    source: str | None = None
    ended: list[str] = []
    items: list[str] = []


class DecisionInfo(Struct, frozen=True):
    """Something that a person stated, and that holds. `id` is its event's.

    Attributes:
        together: items that belong in one cluster.
        beside: some members of the cluster that they were moved to, with most of which they belong.
        apart: sets of groups of items. The bulk of each group belongs apart from the others'.
        flips: how many decisions in a row have each overruled the last, ending with this one.
    """

    id: str
    type: str
    actor: str | None
    time: datetime
    together: list[str]
    beside: list[str]
    apart: list[list[list[str]]]
    flips: int
    source: str | None = None


class Part(Struct, frozen=True):
    """A cluster as it would be. A new one's id is provisional. Over HTTP, `items` may be cut."""

    id: str
    new: bool
    items: list[str]
    texts: dict[str, str]
    size: int = 0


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
    blocked_by: str | None = None
    kept: list[str] = []
    overruled: list[str] = []
    score: float | None = None
    runner_up: str | None = None
    runner_up_score: float | None = None


class Reversal(Struct, frozen=True):
    """What became of one edit that `revert` was to take back. `status` is that of its undo."""

    entry: HistoryEntry
    status: Status
    reason: str | None
    message: str | None
    blocked_by: str | None = None


class Share(Struct, frozen=True):
    """A cluster as it is or would be, with its first 50 items. Those of the link come first."""

    size: int
    items: list[str]


class Comment(Struct, frozen=True):
    """What a reporter wrote."""

    actor: str | None
    text: str


class QueueEntry(Struct, frozen=True, kw_only=True):
    """A question for an operator: whether to split a cluster, or to merge some.

    Attributes:
        id: stays the same for as long as the question is about the same clusters.
        origin: who raised it: `reports`, or our own `similarity`, `placement` or `sync`.
        chance, stake: of a "yes", and the ordered pairs of items that are then wrong.
        link, similarity: the closest two items across the weak spot or the two clusters.
        agree, differ: the fields that those two have the same, and those that they have not.
        members, parts: what its clusters hold, and what a "yes" would leave, the largest first.
        fields: the records of the first 400 items that are listed, cut at 2,000 characters a field.
        reports, actors, comments, since: of the held reports.
        yes, no: the events to answer with.
    """

    id: str
    kind: Literal["split", "merge"]
    clusters: list[str]
    versions: dict[str, int]
    sizes: list[int]
    origin: str
    reason: str
    chance: float | None = None
    stake: float | None = None
    link: list[str] = []
    similarity: float | None = None
    agree: list[str] = []
    differ: list[str] = []
    members: list[Share] = []
    parts: list[Share] = []
    fields: dict[str, dict[str, str]] = {}
    reports: int = 0
    actors: list[str] = []
    comments: list[Comment] = []
    since: datetime | None = None
    yes: dict[str, Any] = {}
    no: dict[str, Any] = {}
