"""What an event comes to: a plan for an edit, a refusal, or a confirmation of what is so."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from clustermend.groups import Group
from clustermend_worker.store.layout import Cluster, EditRecord, Item, Member
from clustermend_worker.wire.events import Reason, Status


@dataclass(slots=True)
class Plan:
    """An edit that is worked out but not stored.

    Attributes:
        before: the clusters that it touches, as they are. Only an undo touches retired ones.
        after: what each id holds afterwards. An id in `before` alone is retired.
        entering: an item that takes a row, with its features.
        leaving: an item that gives up a row.
        erases: whether the leaving item's features go for good, or are kept for an undo.
        undoes: the edit that this one takes back.
    """

    before: list[Cluster]
    after: dict[str, Group]
    entering: tuple[Member, Item] | None = None
    leaving: Member | None = None
    erases: bool = False
    undoes: EditRecord | None = None


@dataclass(frozen=True, slots=True)
class Refusal:
    """The event makes no edit, and this is why. `clusters` are those that stood in its way."""

    status: Status
    reason: Reason
    message: str
    clusters: Sequence[Cluster] = ()
    blocked_by: str | None = None


@dataclass(frozen=True, slots=True)
class Confirmation:
    """A report that is already true. Nothing moves, but the model may remember it.

    Attributes:
        answer: the `noop` that its sender gets.
        memory_updates: the clusters whose memory changes, each with its members' new memory.
    """

    answer: Refusal
    memory_updates: list[tuple[Cluster, Group]]


Verdict: TypeAlias = Plan | Refusal | Confirmation
