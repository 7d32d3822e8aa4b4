"""The request and response types of the HTTP API, apart from events and the types in `answers`."""

from datetime import datetime
from typing import Annotated, Any, Literal, TypeAlias

from msgspec import Meta, Struct

from clustermend_worker.queries.answers import (
    ClusterInfo,
    DecisionInfo,
    HistoryEntry,
    Hit,
    QueueEntry,
)
from clustermend_worker.wire.events import MAX_FIELDS, MAX_ID_LENGTH, MAX_LIST_LENGTH, IdText

Role: TypeAlias = Literal["viewer", "reporter", "operator"]
"""The roles, from the lowest. Each may do everything that the lower ones may."""

Offset: TypeAlias = Annotated[int, Meta(ge=0, le=2**31)]
UpTo100: TypeAlias = Annotated[int, Meta(ge=1, le=100)]
UpTo1000: TypeAlias = Annotated[int, Meta(ge=1, le=1000)]
ListLength: TypeAlias = Annotated[
    int, Meta(ge=0, le=2**31, description="The most ids in any one list.")
]
Cursor: TypeAlias = Annotated[
    str, Meta(pattern=r"^[0-9]{1,15}-[0-9]{1,9}(\.[0-9]{1,15})?$", max_length=50)
]


class Problem(Struct, frozen=True):
    """An error response, as in RFC 9457. `detail` is for people, and `code` for programs."""

    type: str
    title: str
    status: int
    detail: str
    code: str


class Pending(Struct, frozen=True):
    """An event that is in Kafka, and takes effect when a worker gets to it."""

    id: str
    status: Literal["pending"]


class Paging(Struct, frozen=True):
    """The part of a list to return: up to `limit` entries, starting at `offset`."""

    offset: Offset = 0
    limit: UpTo1000 = 100


class ClusterPage(ClusterInfo, frozen=True):
    """A cluster with one page of its items and their fields. `next` is the next page's offset."""

    next: int | None = None


class Brief(Struct, frozen=True):
    """A summary of a cluster, for lists.

    Where clusters were compared with a record or with another cluster, `score` is the similarity.
    `match` says whether an `add` of that record would join this cluster.
    """

    id: str
    version: int
    size: int
    name: str | None
    score: float | None = None
    match: bool | None = None


class BriefPage(Struct, frozen=True):
    """A page of cluster summaries. `next` is the next page's offset, if there is one."""

    clusters: list[Brief]
    next: int | None = None


class ItemPage(Struct, frozen=True):
    """An item's record, with the id and the version of its cluster."""

    id: str
    cluster: str
    version: int
    fields: dict[str, str]


class Fork(Struct, frozen=True):
    """A join of two nodes in a dendrogram.

    The dendrogram's items are the nodes from 0 on, and each join makes the node with the next
    number.
    """

    left: int
    right: int
    similarity: float


class Dendrogram(Struct, frozen=True):
    """The average-linkage tree of up to 40 of a cluster's members, listed from left to right.

    `link` has the two most similar items across the last join, and `similarity` their similarity.
    """

    items: list[str]
    names: list[str]
    joins: list[Fork]
    link: list[str]
    similarity: float | None


class SearchQuery(Struct, frozen=True):
    """A search for `q`, which is some words, or the id of a cluster or an item."""

    q: Annotated[str, Meta(max_length=MAX_ID_LENGTH)]
    limit: UpTo100 = 10


class HitPage(Struct, frozen=True):
    """The clusters that a search found, the best first."""

    clusters: list[Hit]


class MatchQuery(Struct, frozen=True):
    """A record to find clusters for. Give the kind of features that the collection compares."""

    fields: Annotated[dict[IdText, Any], Meta(max_length=MAX_FIELDS)] | None = None
    text: str | None = None
    vector: Annotated[list[float], Meta(max_length=MAX_LIST_LENGTH)] | None = None
    limit: UpTo100 = 5


class QueueQuery(Struct, frozen=True):
    """A request for the first entries of the review queue."""

    limit: UpTo100 = 10


class QueuePage(Struct, frozen=True):
    """The first entries of the review queue.

    While `preparing` is true, the first suggestions are still being worked out, and the entries are
    only held reports.
    """

    entries: list[QueueEntry]
    preparing: bool = False


class NextQuery(Struct, frozen=True):
    """A request for a reviewer's next entry. `seat` tells apart one reviewer's windows."""

    seat: Annotated[str, Meta(max_length=MAX_ID_LENGTH)] = ""


class SkipQuery(Struct, frozen=True):
    """A request to skip the queue entry with this id."""

    entry: Annotated[str, Meta(pattern="^[0-9a-f]+$", min_length=16, max_length=16)]


class HistoryQuery(Struct, frozen=True):
    """A request for a page of edits.

    `cluster` or `item` keeps only the edits of one cluster or item, and `by` those of one actor.
    """

    cluster: IdText | None = None
    item: IdText | None = None
    by: IdText | None = None
    cursor: Cursor | None = None
    limit: UpTo1000 = 100
    most: ListLength = 1000


class HistoryPage(Struct, frozen=True):
    """A page of edits, newest first.

    `next` is the cursor of the next page. With `by`, a page may be short without being the last.
    """

    edits: list[HistoryEntry]
    next: str | None = None


class DecisionQuery(Paging, frozen=True):
    """A request for a page of decisions.

    `cluster` or `item` keeps only the decisions about one cluster or item, and `by` those of one
    actor.
    """

    cluster: IdText | None = None
    item: IdText | None = None
    by: IdText | None = None
    most: ListLength = 1000


class DecisionPage(Struct, frozen=True):
    """A page of decisions. `total` counts all pages, and `next` is the next page's offset."""

    decisions: list[DecisionInfo]
    total: int
    next: int | None = None


class Waiting(Struct, frozen=True):
    """How long a request waits for the results of its events."""

    wait: Annotated[float, Meta(ge=0, le=60, description="Seconds to wait for results.")] = 10


class PreviewQuery(Struct, frozen=True):
    """The options of a preview."""

    most: ListLength = 1000


class RevertQuery(Struct, frozen=True):
    """A request to undo the edits of the actor `by`.

    `actor` is who asks for that, on a server without logins.
    """

    by: IdText
    since: Annotated[datetime, Meta(tz=True)] | None = None
    dry_run: bool = False
    actor: IdText | None = None


class ChangesQuery(Struct, frozen=True):
    """Where a stream of changes starts: now, or at the earliest edit in the history."""

    start: Literal["now", "earliest"] = "now"


class TrendPoint(Struct, frozen=True):
    """One span of time in a trend.

    `edits` counts the edits since the previous point. `errors` has δo, δu and δcc after those
    edits, or is None if no items are audited.
    """

    time: datetime
    edits: int
    errors: list[int] | None


class Trend(Struct, frozen=True):
    """The edits and the errors over the latest 5,000 commits, in equal spans of time."""

    points: list[TrendPoint]


class Session(Struct, frozen=True):
    """The caller's identity. `login` is how it was established, or `none` without logins."""

    actor: str | None
    role: Role
    login: Literal["none", "token", "jwt"]
    collection: str
