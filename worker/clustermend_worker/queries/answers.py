"""The public result types of the queries, which the client returns and `--json` prints."""

from datetime import datetime
from typing import Any, Literal

from msgspec import Struct

from clustermend_worker.wire.events import Status


class ClusterInfo(Struct, frozen=True):
    """A cluster with its members.

    Attributes:
        items: the members' ids. A retired cluster has none.
        successors: for a retired cluster, the live clusters that hold its items now.
        generation: identifies this load of the collection, and changes with `load --replace`.
        representative: the id of a typical member.
        name: the start of the representative's record.
        fields: the records of the first 1,000 items, by item id.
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
    """A cluster that a search found. `item` is its best match, and `fields` that item's record."""

    id: str
    version: int
    size: int
    name: str | None
    item: str
    fields: dict[str, str]


class ClusterEdit(Struct, frozen=True):
    """What an edit did to one cluster.

    Over HTTP, `added` and `removed` may be cut short. The two counts give their full lengths.
    """

    id: str
    version: int
    change: Literal["created", "updated", "retired"]
    size: int
    added: list[str]
    removed: list[str]
    added_count: int = 0
    removed_count: int = 0


class HistoryEntry(Struct, frozen=True):
    """One edit in the history.

    Attributes:
        edit: the edit's number.
        event, type, actor, source: the id, type, sender and CloudEvents source of its event.
        model: the model that made the edit.
        undoes: for an undo, the id of the event that it took back.
        ended: the ids of the decisions that the edit ended.
        items: the items that the event named, if none of them had to move.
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
    """A statement that a person made about items, and that still holds.

    Attributes:
        id: the id of the event that made the decision.
        together: items that belong in one cluster.
        beside: a sample of the cluster that the `together` items were moved to. They belong with
            the majority of this sample.
        apart: sets of groups of items. Within a set, the majority of each group belongs in another
            cluster than the majority of every other group.
        flips: how many decisions in a row have each overruled the one before, ending with this one.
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
    """A cluster as it would be after a previewed event.

    The id of a new cluster is provisional. Over HTTP, `items` may be cut short, and `size` gives
    its full length.
    """

    id: str
    new: bool
    items: list[str]
    texts: dict[str, str]
    size: int = 0


class Preview(Struct, frozen=True):
    """The result that an event would get now, and the clusters that it would leave.

    `similarity` is a matrix of the mean similarity between each two parts. Its diagonal has the
    mean similarity within each part, or None for a part with one item. For a collection without
    features, `similarity` itself is None.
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
    """An edit that `revert` tried to take back, with the result of its undo."""

    entry: HistoryEntry
    status: Status
    reason: str | None
    message: str | None
    blocked_by: str | None = None


class Share(Struct, frozen=True):
    """A cluster in a queue entry, as it is or as it would be.

    `items` has its first 50 members, starting with any that are in the entry's `link`.
    """

    size: int
    items: list[str]


class Comment(Struct, frozen=True):
    """A comment that somebody sent with a report."""

    actor: str | None
    text: str


class QueueEntry(Struct, frozen=True, kw_only=True):
    """A question for an operator: whether to split a cluster, or to merge several.

    Attributes:
        id: stays the same for as long as the question is about the same clusters.
        origin: what raised the question: held `reports`, or a suggestion from `similarity`,
            `placement` or `sync`.
        chance: the estimated probability that the answer is "yes".
        stake: how many ordered pairs of items are wrong if the answer is "yes".
        link, similarity: the two most similar items across the proposed split or across the
            clusters to merge, and their similarity.
        agree, differ: the names of the fields in which the two `link` items agree, and differ.
        members: the clusters as they are.
        parts: the clusters that a "yes" would leave, the largest first.
        fields: the records of the first 400 listed items, cut at 2,000 characters a field.
        reports, actors, comments, since: how many reports are held, who sent them, their comments,
            and the time of the oldest.
        yes, no: the event to send for each answer.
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
