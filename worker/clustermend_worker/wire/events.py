"""The types of the records in Kafka: incoming feedback events, and outgoing results and changes.

These types are the public contract. The decoder validates events against them, and the JSON Schemas
in the AsyncAPI and OpenAPI descriptions are generated from them. The class docstrings become the
descriptions in those schemas, so they are written for users, in Markdown.
"""

from datetime import datetime
from typing import Annotated, Any, Final, Literal, TypeAlias, assert_never, get_args

from msgspec import Meta, Struct

# These limits bound the time and memory that one record can cost a worker.
MAX_EVENT_BYTES = 1_000_000
"""The maximum size of a record's value."""
MAX_EVENTS = 10_000
"""The maximum number of events in one record."""
MAX_DEPTH = 32
"""The maximum nesting of JSON arrays and objects."""
MAX_ID_LENGTH = 1_000
"""The maximum number of characters in an id or in an actor's name."""
MAX_LIST_LENGTH = 100_000
"""The maximum number of items in a move or a sync, and of entries in a vector or in pair scores."""
MAX_FIELDS = 100
"""The maximum number of fields in an item's record."""

IdText: TypeAlias = Annotated[str, Meta(min_length=1, max_length=MAX_ID_LENGTH)]
Id: TypeAlias = IdText | int
"""An id is text. A JSON integer stands for its digits, so 7 and "7" are the same id."""
TwoOrMoreIds: TypeAlias = Annotated[list[Id], Meta(min_length=2, max_length=1_000)]
IdsToSeparate: TypeAlias = Annotated[list[Id], Meta(min_length=2, max_length=100)]
"""The items of a split. The limit is low, because the cluster is cut once for each item."""
Versions: TypeAlias = Annotated[dict[IdText, Annotated[int, Meta(ge=1)]], Meta(max_length=1_000)]


class Feedback(
    Struct,
    kw_only=True,
    frozen=True,
    omit_defaults=True,
    tag_field="type",
    gc=False,
    # An unknown field then fails the fast path in `decoding`, and `spelling` gets to examine it.
    forbid_unknown_fields=True,
):
    """The optional fields that every feedback event has.

    - `id` makes the event take effect only once, however often it is sent.
    - `actor` is who sends the event, for the history.
    - `time` is when the report was made. The event is stale if a later edit has overtaken it.
    - `versions` has each cluster's version as the sender saw it. The event is stale if one differs.
    - `confirm` lets the edit exceed `max_moved`, and overrule a decision despite `on_conflict`.
    - `generation` is the load that the sender saw. The event is stale after another load.
    - `review` holds the report for an operator, who is shown the `comment`.
    """

    id: Id | None = None
    actor: Annotated[str, Meta(max_length=MAX_ID_LENGTH)] | int | None = None
    time: Annotated[datetime, Meta(tz=True)] | None = None
    versions: Versions | None = None
    confirm: bool = False
    generation: IdText | None = None
    review: bool = False
    comment: str | None = None


class Split(Feedback, tag="split", frozen=True):
    """A report that a cluster mixes different things.

    With `cluster`, the model chooses how to divide that cluster. With `items`, each of the items
    ends up in a different cluster. If both are given, `items` is used.
    """

    cluster: Id | None = None
    items: IdsToSeparate | None = None

    def __post_init__(self) -> None:
        if self.cluster is None and self.items is None:
            raise ValueError('a split needs `cluster`, or `items` as in ["a", "b"]')


class Merge(Feedback, tag="merge", frozen=True):
    """A report that clusters are the same thing, or that items belong together.

    With `clusters`, the model merges them and may leave some items out, unless `force` is true.
    With `items`, their clusters are merged and the items end up together. If both are given,
    `items` is used. `into` names the cluster whose id survives.
    """

    clusters: TwoOrMoreIds | None = None
    items: TwoOrMoreIds | None = None
    force: bool = False
    into: Id | None = None

    def __post_init__(self) -> None:
        if self.clusters is None and self.items is None:
            raise ValueError('a merge needs `clusters` or `items`, as in ["c17", "c42"]')


class KeepTogether(Feedback, tag="keep_together", frozen=True):
    """A decision that the current members of a cluster belong together. No item moves."""

    cluster: Id


class KeepApart(Feedback, tag="keep_apart", frozen=True):
    """A decision that the given clusters are different things. No item moves."""

    clusters: TwoOrMoreIds


class Undo(Feedback, tag="undo", frozen=True):
    """A request to reverse the edit that an earlier event made.

    `event` is the earlier event's id. If that was a CloudEvent, `event_source` may give its source.
    """

    event: Id
    event_source: IdText | None = None


class Move(Feedback, tag="move", frozen=True):
    """A request to put items in the cluster `to`, or in a new cluster if `to` is absent."""

    items: Annotated[list[Id], Meta(min_length=1, max_length=MAX_LIST_LENGTH)]
    to: Id | None = None


class Add(Feedback, tag="add", frozen=True):
    """A request to add an item, or to replace the features and fields of a known item.

    - `text`, `vector` or `pairs` (scores by item id) gives the features, in the kind that the
      collection was loaded with.
    - `fields` is the item's record.
    - `cluster` puts the item in that cluster. With `create`, an unknown cluster is created.
    - `place` has the worker find the item's cluster.
    - `beside` puts a new item in the same cluster as the item with that id.
    """

    item: Id
    cluster: Id | None = None
    text: str | None = None
    vector: Annotated[list[float], Meta(max_length=MAX_LIST_LENGTH)] | None = None
    pairs: Annotated[dict[IdText, float], Meta(max_length=MAX_LIST_LENGTH)] | None = None
    fields: Annotated[dict[IdText, Any], Meta(max_length=MAX_FIELDS)] | None = None
    place: bool | None = None
    create: bool = False
    beside: Id | None = None


class Remove(Feedback, tag="remove", frozen=True):
    """A request to remove an item and erase its data.

    If `erase` is false, the item's record is kept for as long as the removal can be undone.
    """

    item: Id
    erase: bool = True


class Sync(Feedback, tag="sync", frozen=True):
    """A move that follows the upstream clusterer. The command `clustermend sync` sends these.

    Unlike a person's move, it leaves an item in place if moving it would break a decision.

    - `items` join the most similar of the clusters that hold the items in `beside`. Without
      `beside`, they form a new cluster.
    - `corrected` has the edit number of each cluster's latest correction, as the sender saw it. A
      cluster that was never corrected is left out. The event is stale if a number differs.
    """

    items: Annotated[list[Id], Meta(max_length=MAX_LIST_LENGTH)]
    beside: Annotated[list[Id], Meta(max_length=1_000)] = []
    corrected: dict[IdText, int] = {}


Event: TypeAlias = Split | Merge | Undo | Move | Add | Remove | KeepTogether | KeepApart | Sync
Report: TypeAlias = Split | Merge | Move | KeepTogether | KeepApart
"""The events that say how items belong, together or apart. Only these can be held for review."""
EVENT_TYPES = tuple(str(kind.__struct_config__.tag) for kind in get_args(Event))
Status: TypeAlias = Literal["applied", "noop", "stale", "duplicate", "rejected", "held"]
Reason: TypeAlias = Literal[
    "duplicate_id",
    "already_apart",
    "already_together",
    "already_there",
    "version_changed",
    "split_since",
    "changed_since",
    "removed_since",
    "reloaded",
    "retired",
    "unknown_cluster",
    "unknown_item",
    "unknown_event",
    "same_cluster",
    "same_item",
    "single_item",
    "wrong_into",
    "reserved_id",
    "unguarded",
    "contradicts",
    "too_many_moved",
    "wrong_features",
    "superseded",
    "nothing_to_undo",
    "history_expired",
    "awaits_review",
    "declined",
    "queue_full",
    "not_a_report",
    "internal_error",
]
"""The codes for why an event made no edit.

`Result.reason` is declared as any string, so that a client can read the codes of later releases.
"""
INTERNAL_ERROR: Final = "internal_error"
DeadLetterReason: TypeAlias = Literal[
    "empty",
    "not_utf8",
    "not_json",
    "unknown_type",
    "invalid_event",
    "too_large",
    "too_deep",
    "internal_error",
]
"""The codes for why a record was sent to the dead-letter topic."""


class ClusterState(Struct, frozen=True, gc=False):
    """A cluster's state after an event. If the event was not applied, this is its current state."""

    id: str
    version: int
    size: int


class Result(Struct, frozen=True, omit_defaults=True, gc=False):
    """The outcome of one event.

    - `id` is the event's id, and `source` is its source if it was a CloudEvent.
    - `reason` is a stable code that explains the `status`, and `message` explains it in words.
    - `edit` is the number of the edit that the event made. For a duplicate, it is the edit that the
      event made the first time.
    - `clusters` are the live clusters that the edit left, or those that prevented it.
    - `blocked_by` is the id of the event that prevented this one.
    - `kept` has the ids of the decisions that changed the outcome, and `overruled` has the ids of
      the decisions that the event ended.
    - `score` is the score of a placed item's best cluster. `runner_up` is the best cluster that the
      item did not join, and `runner_up_score` is that cluster's score.
    - `settled_by` is in the second result of a `held` report: the id of the event that settled it.
    """

    id: str
    status: Status
    reason: str | None
    edit: int | None
    clusters: list[ClusterState]
    message: str | None = None
    blocked_by: str | None = None
    source: str | None = None
    kept: list[str] = []
    overruled: list[str] = []
    score: float | None = None
    runner_up: str | None = None
    runner_up_score: float | None = None
    settled_by: str | None = None


class Change(Struct, frozen=True, omit_defaults=True, gc=False):
    """The effect of one edit on one cluster.

    - `id` is the same in every repeat of this record, so a consumer can skip the repeats.
    - `version` and `size` are the cluster's after the edit. `pure` says whether the cluster is
      believed to lie within one true cluster.
    - `added` and `removed` are the ids of the items that joined and left the cluster.
    - `successors` are the clusters that took a retired cluster's items, the largest share first.
    - `cause` is the id of the event, and `edit` is the number of the edit.
    - `part` and `parts` number the records of a change whose lists are too long for one record.
    """

    id: str
    type: Literal["cluster.changed"]
    collection: str
    cluster: str
    version: int
    change: Literal["created", "updated", "retired"]
    size: int
    pure: bool
    added: list[str]
    removed: list[str]
    successors: list[str]
    cause: str
    edit: int
    time: datetime
    part: int = 1
    parts: int = 1


def type_of(event: Event) -> str:
    """Return the event's `type` as it is written in JSON, such as "keep_apart"."""
    return str(event.__struct_config__.tag)


def names_in(event: Event) -> tuple[list[str], list[str]]:
    """Return the ids of the clusters, and the ids of the items, that an event names."""
    clusters: list[Id | None] = []
    items: list[Id] | None = None
    match event:
        case Split():
            clusters, items = [event.cluster], event.items
        case Merge():
            clusters, items = [*(event.clusters or ()), event.into], event.items
        case KeepTogether():
            clusters = [event.cluster]
        case KeepApart():
            clusters = [*event.clusters]
        case Move():
            clusters, items = [event.to], event.items
        case Add():
            clusters, items = [event.cluster], [event.item, *(event.pairs or ())]
            if event.beside is not None:
                items.append(event.beside)
        case Sync():
            items = [*event.items, *event.beside]
        case Remove():
            items = [event.item]
        case Undo():
            pass
        case _:
            assert_never(event)
    clusters += event.versions or ()
    return [str(name) for name in clusters if name is not None], [*map(str, items or ())]
