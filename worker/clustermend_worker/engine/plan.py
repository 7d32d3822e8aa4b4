"""What an event comes to: a plan for an edit, or a refusal."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from clustermend.groups import Group
from clustermend_worker.store.layout import Cluster, Edit, Identity, Item
from clustermend_worker.wire.events import Status


@dataclass(slots=True)
class Plan:
    """An edit that is worked out but not stored.

    Attributes:
        before: the clusters that it touches, as they are. Only an undo touches retired ones.
        after: what each id holds afterwards. An id in `before` alone is retired.
        entering: an item that takes a row, with its features.
        leaving: an item that gives up a row.
        erases: whether the leaving features go for good, or to the shelf for an undo.
        undoes: the edit that this one takes back.
    """

    before: list[Cluster]
    after: dict[str, Group]
    entering: tuple[Identity, Item] | None = None
    leaving: Identity | None = None
    erases: bool = False
    undoes: Edit | None = None


@dataclass(eq=False)
class Refusal(Exception):
    """The event makes no edit, and this is its result.

    `lessons` pairs clusters with the same members under new memory, which is stored all the same.
    """

    status: Status
    reason: str
    message: str
    clusters: Sequence[Cluster] = ()
    blocked_by: str | None = None
    lessons: list[tuple[Cluster, Group]] = field(default_factory=list)
