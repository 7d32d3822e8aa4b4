"""The verdicts that a planner can return.

Verdict
├── Plan            the event makes an edit
│   ├── RegroupPlan     items move between clusters, or a decision is made about them
│   ├── AddPlan         an item is added or updated
│   ├── RemovePlan      an item is taken out
│   ├── ErasePlan       the features that are kept of an absent item are erased
│   └── UndoPlan        an earlier edit is taken back
├── AlreadyTrue     the clusters are already as the event asks
├── Hold            the event is a report that must wait for an operator
└── Refusal         the event is stale, or is rejected
"""

from collections.abc import Collection, Mapping, Sequence
from typing import ClassVar, Literal, TypeAlias

from msgspec import Struct

from clustermend.decisions import Statement
from clustermend.models.group import Group
from clustermend.placement.rule import Placement
from clustermend_worker.store.layout import Cluster, Decision, EditRecord, Item, Member, Origin
from clustermend_worker.wire.events import Reason


class Insertion(Struct, frozen=True):
    """An item enters the collection."""

    new: Member
    features: Item
    old: ClassVar[None] = None


class Update(Struct, frozen=True):
    """An item gets other features. It changes its row too, as a row's features never change."""

    old: Member
    new: Member
    features: Item


class Removal(Struct, frozen=True):
    """An item leaves the collection."""

    old: Member
    new: ClassVar[None] = None


ItemChange: TypeAlias = Insertion | Update | Removal


class _Edit(Struct, frozen=True, kw_only=True):
    """What every plan has.

    Attributes:
        origin: who wants the edit. Only a person's edit counts as a correction.
        before: the clusters that the edit touches, as they are now.
        after: the members that each id has afterwards. An id that is only in `after` is created,
            and one that is only in `before` is retired.
        decision_only: the ids whose clusters stay as they are, at the same version, and only gain
            or lose decisions. They need not be in `after`.
        kept: the decisions that changed the outcome.
    """

    origin: Origin
    before: Sequence[Cluster]
    after: Mapping[str, Group]
    decision_only: Collection[str] = ()
    kept: Sequence[Decision] = ()


class RegroupPlan(_Edit, frozen=True, kw_only=True):
    """The plan for a report or a sync. `statement` is the decision that it makes, if any."""

    statement: Statement[str] | None = None
    item_change: ClassVar[None] = None


class AddPlan(_Edit, frozen=True, kw_only=True):
    """The plan for an add.

    Attributes:
        note: a message for the event's result.
        placement: how the item scored, if it was placed.
        hints: the doubts about that placement, for the review queue.
    """

    item_change: Insertion | Update
    note: str | None = None
    placement: Placement | None = None
    hints: Sequence[tuple[str, int, int]] = ()


class RemovePlan(_Edit, frozen=True, kw_only=True):
    """The plan for a remove. Without `erase`, the item's features are kept for an undo."""

    item_change: Removal
    erase: bool


class ErasePlan(_Edit, frozen=True, kw_only=True):
    """The plan for a remove of an item that is in no cluster, but whose features are still kept."""

    item: str
    item_change: ClassVar[None] = None


class UndoPlan(_Edit, frozen=True, kw_only=True):
    """The plan for an undo. It has the origin of the edit that it takes back.

    Attributes:
        undone: the edit that it takes back.
        item_change: the reverse of what that edit did to an item, if it was an add or a remove.
        withdrawn: the decisions which that edit made, and which end with it.
        revived: the decisions which that edit ended, and which come back.
        untrimmed: the decisions which lost an item by that edit, with the item in them again.
    """

    undone: EditRecord
    item_change: ItemChange | None
    withdrawn: Sequence[Decision]
    revived: Sequence[Decision]
    untrimmed: Sequence[Decision]


Plan: TypeAlias = RegroupPlan | AddPlan | RemovePlan | ErasePlan | UndoPlan


class AlreadyTrue(Struct, frozen=True):
    """Nothing has to move. The event's status is `noop`.

    Attributes:
        kept: the decisions that kept items from moving.
        plan: a decision-only edit, if the event names items. Its decision keeps them as they are.
    """

    reason: Literal["already_apart", "already_together", "already_there"]
    message: str
    clusters: Sequence[Cluster] = ()
    kept: Sequence[Decision] = ()
    plan: RegroupPlan | None = None


class Hold(Struct, frozen=True):
    """A valid report about these clusters is stored for review. The event's status is `held`."""

    clusters: Sequence[Cluster]


class Refusal(Struct, frozen=True):
    """The event is not carried out.

    Attributes:
        status: `stale` if things have changed since the event was made, and otherwise `rejected`.
        clusters, blocked_by, kept: the clusters, the event and the decisions that stood in its way.
    """

    status: Literal["stale", "rejected"]
    reason: Reason
    message: str
    clusters: Sequence[Cluster] = ()
    blocked_by: str | None = None
    kept: Sequence[Decision] = ()


Verdict: TypeAlias = Plan | AlreadyTrue | Hold | Refusal


def plan_in(verdict: Verdict) -> Plan | None:
    """Return the edit that a verdict would make, if it would make one."""
    if isinstance(verdict, AlreadyTrue):
        return verdict.plan
    return None if isinstance(verdict, Hold | Refusal) else verdict
