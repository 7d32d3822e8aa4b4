"""What the HTTP API takes and gives, beside events and the client's own answers."""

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
"""Each may do all that those before it may."""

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
    """An error, as in RFC 9457. `detail` says it for people, and `code` for programs."""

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
    offset: Offset = 0
    limit: UpTo1000 = 100


class ClusterPage(ClusterInfo, frozen=True):
    """A cluster with some of its items and their fields. `next` is the offset of the next page."""

    next: int | None = None


class Brief(Struct, frozen=True):
    """A cluster in a list. `score` is how like it is, and `match` whether an add would join it."""

    id: str
    version: int
    size: int
    name: str | None
    score: float | None = None
    match: bool | None = None


class BriefPage(Struct, frozen=True):
    clusters: list[Brief]
    next: int | None = None


class ItemPage(Struct, frozen=True):
    """An item's record, with its cluster and that one's version."""

    id: str
    cluster: str
    version: int
    fields: dict[str, str]


class Fork(Struct, frozen=True):
    """Two nodes of a tree that join. Its items are the first nodes, and each fork the next."""

    left: int
    right: int
    similarity: float


class Dendrogram(Struct, frozen=True):
    """The average-linkage tree of up to 40 members, which are given from left to right.

    `link` has the closest two items across the last of its `joins`.
    """

    items: list[str]
    names: list[str]
    joins: list[Fork]
    link: list[str]
    similarity: float | None


class SearchQuery(Struct, frozen=True):
    q: Annotated[str, Meta(max_length=MAX_ID_LENGTH)]
    limit: UpTo100 = 10


class HitPage(Struct, frozen=True):
    clusters: list[Hit]


class MatchQuery(Struct, frozen=True):
    """A record to look for: whichever of these the collection is compared by."""

    fields: Annotated[dict[IdText, Any], Meta(max_length=MAX_FIELDS)] | None = None
    text: str | None = None
    vector: Annotated[list[float], Meta(max_length=MAX_LIST_LENGTH)] | None = None
    limit: UpTo100 = 5


class QueueQuery(Struct, frozen=True):
    limit: UpTo100 = 10


class QueuePage(Struct, frozen=True):
    """While it is `preparing` its first suggestions, it has only held reports."""

    entries: list[QueueEntry]
    preparing: bool = False


class NextQuery(Struct, frozen=True):
    """`seat` tells apart the windows of one reviewer."""

    seat: Annotated[str, Meta(max_length=MAX_ID_LENGTH)] = ""


class SkipQuery(Struct, frozen=True):
    entry: Annotated[str, Meta(pattern="^[0-9a-f]+$", min_length=16, max_length=16)]


class HistoryQuery(Struct, frozen=True):
    cluster: IdText | None = None
    item: IdText | None = None
    by: IdText | None = None
    cursor: Cursor | None = None
    limit: UpTo1000 = 100
    most: ListLength = 1000


class HistoryPage(Struct, frozen=True):
    """`next` is the cursor of the next page. With `by`, a page may be short and not the last."""

    edits: list[HistoryEntry]
    next: str | None = None


class DecisionQuery(Paging, frozen=True):
    cluster: IdText | None = None
    item: IdText | None = None
    by: IdText | None = None
    most: ListLength = 1000


class DecisionPage(Struct, frozen=True):
    decisions: list[DecisionInfo]
    total: int
    next: int | None = None


class Waiting(Struct, frozen=True):
    wait: Annotated[float, Meta(ge=0, le=60, description="Seconds to wait for results.")] = 10


class PreviewQuery(Struct, frozen=True):
    most: ListLength = 1000


class RevertQuery(Struct, frozen=True):
    """`actor` is who asks, where there are no logins."""

    by: IdText
    since: Annotated[datetime, Meta(tz=True)] | None = None
    dry_run: bool = False
    actor: IdText | None = None


class ChangesQuery(Struct, frozen=True):
    start: Literal["now", "earliest"] = "now"


class TrendPoint(Struct, frozen=True):
    """The edits since the last point, and δo, δu and δcc after them if items are audited."""

    time: datetime
    edits: int
    errors: list[int] | None


class Trend(Struct, frozen=True):
    """The latest 5,000 commits, in equal spans of time."""

    points: list[TrendPoint]


class Session(Struct, frozen=True):
    """Who is asking. `login` is how they were known, and `none` on a server without logins."""

    actor: str | None
    role: Role
    login: Literal["none", "token", "jwt"]
    collection: str
