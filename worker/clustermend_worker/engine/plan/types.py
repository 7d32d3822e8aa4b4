"""What an event comes to: a plan for an edit, or a refusal."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from clustermend.decisions import Statement
from clustermend.models.group import Group
from clustermend.placement.rule import Placement
from clustermend_worker.store.layout import Cluster, Decision, EditRecord, Item, Member
from clustermend_worker.wire.events import Reason, Status


@dataclass(frozen=True, slots=True)
class Refusal:
    """The event moves nothing, and this is why.

    Attributes:
        clusters, blocked_by, kept: the clusters, the event and the decisions that stood in its way.
    """

    status: Status
    reason: Reason
    message: str
    clusters: Sequence[Cluster] = ()
    blocked_by: str | None = None
    kept: Sequence[Decision] = ()


@dataclass(slots=True)
class Plan:
    """An edit that is worked out but not stored.

    Attributes:
        before: the clusters that it touches, as they are. Only an undo touches retired ones.
        after: what each id holds afterwards. An id in `before` alone is retired.
        quiet: the ids that stay as they are, but for their decisions. They need not be in `after`.
        statement: what the event decides.
        kept: the decisions that changed the outcome.
        restores: decisions with the item that an undo brings back, in place of those without.
        noop: the answer to an event that moves nothing, and is kept as a decision or held.
        note: a message for its result.
        placement: how an item that was placed scored.
        hints: the doubts about that, for the review queue.
        follows_upstream: see `EditRecord`.
        entering: an item that takes a row, with its features.
        leaving: an item that gives up a row.
        erases: an item whose features go for good. Otherwise they are kept for an undo.
        undoes: the edit that this one takes back.
        withdraws, revives: the decisions that this ends with it, and those that it brings back.
    """

    before: list[Cluster]
    after: dict[str, Group]
    quiet: Collection[str] = ()
    statement: Statement[str] | None = None
    kept: Sequence[Decision] = ()
    restores: Sequence[Decision] = ()
    noop: Refusal | None = None
    note: str | None = None
    placement: Placement | None = None
    hints: Sequence[tuple[str, int, int]] = ()
    follows_upstream: bool = False
    entering: tuple[Member, Item] | None = None
    leaving: Member | None = None
    erases: str | None = None
    undoes: EditRecord | None = None
    withdraws: Sequence[Decision] = ()
    revives: Sequence[Decision] = ()


Verdict: TypeAlias = Plan | Refusal
