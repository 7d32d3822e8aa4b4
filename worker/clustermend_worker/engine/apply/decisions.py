"""What an edit does to the decisions.

An edit may make a decision of its own. It overrules the standing decisions that it makes untrue. If
it takes an item out of the collection, it trims that item from every decision that mentions it. An
undo reverses each of these.
"""

from collections.abc import Mapping, Sequence
from itertools import chain, filterfalse, islice

from msgspec import Struct
from msgspec.structs import replace

from clustermend.decisions import Statement, check_decisions, majority_cluster
from clustermend_worker.engine.plan import guards
from clustermend_worker.engine.plan.types import (
    AddPlan,
    Plan,
    Refusal,
    RegroupPlan,
    Removal,
    RemovePlan,
    UndoPlan,
)
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.engine.read.state import BatchState
from clustermend_worker.formatting import quoted
from clustermend_worker.settings import Settings
from clustermend_worker.store.layout import Cluster, ClusterDelta, Decision
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import Event, type_of

# A trimmed decision with this many items is not copied into the history. The copy would swell the
# history, and such a decision loses little if an undo does not give it one item back.
_TOO_LARGE_TO_COPY = 1000


class DecisionChanges(Struct, frozen=True):
    """How the decisions differ after an edit.

    Attributes:
        stated: the decisions that it makes or, if it is an undo, brings back.
        overruled: the decisions that it makes untrue.
        withdrawn: for an undo, the decisions that the undone edit made.
        rewritten: the decisions that lose an item or get one back, by number. One that has nothing
            left to say is None.
        originals: copies of the decisions that lose an item, so that an undo can restore them.
    """

    stated: Sequence[Decision] = ()
    overruled: Sequence[Decision] = ()
    withdrawn: Sequence[Decision] = ()
    rewritten: Mapping[int, Decision | None] = {}
    originals: Sequence[Decision] = ()

    def store(self, state: BatchState, edit_number: int) -> None:
        """Write the changes to the batch's state."""
        if not (self.stated or self.rewritten or self.overruled or self.withdrawn):
            return
        stored = state.cache.decisions
        changes: dict[int, Decision | None] = {d.number: d for d in self.stated}
        changes.update(self.rewritten)
        changes.update((decision.number, None) for decision in (*self.overruled, *self.withdrawn))
        # A decision that had been trimmed to nothing starts again when its item comes back.
        started = len(self.stated) + stored.get_all([*self.rewritten]).count(None)
        state.totals["decisions"] += started - [*changes.values()].count(None)
        for number, decision in changes.items():
            stored[number] = decision and replace(decision, stamp=edit_number)
            state.mentions.forget(number)


_NO_CHANGES = DecisionChanges()


def review_decisions(
    state: BatchState,
    plan: Plan,
    clusters: list[Cluster],
    deltas: list[ClusterDelta],
    submission: Submission,
    sent: int,
) -> tuple[list[Cluster], DecisionChanges]:
    """Work out what an edit does to the decisions, without writing to the state.

    Returns the edit's new `clusters`, each listing the decisions that mention its members now, and
    the changes to the decisions themselves.
    """
    wanted = _NO_CHANGES
    if isinstance(plan, RegroupPlan) and plan.statement is not None:
        wanted = DecisionChanges([_new_decision(state, plan.statement, submission, sent)])
    elif isinstance(plan, UndoPlan):
        untrimmed = {decision.number: decision for decision in plan.untrimmed}
        wanted = DecisionChanges(plan.revived, (), plan.withdrawn, untrimmed)

    if not (wanted.stated or wanted.rewritten or any(c.decisions for c in plan.before)):
        return clusters, wanted
    if _moves_nobody(plan, clusters):  # The older decisions hold as before, and need not be read.
        if numbers := [decision.number for decision in wanted.stated]:
            clusters = [replace(c, decisions=[*c.decisions, *numbers]) for c in clusters]
        return clusters, wanted
    return _review_affected(state, plan, clusters, deltas, wanted)


def check_overruling(
    settings: Settings, event: Event, overruled: Sequence[Decision], clusters: Sequence[Cluster]
) -> Refusal | None:
    """Refuse an event that may not overrule these decisions.

    An event never overrules a decision that is newer than its `time`. With `on_conflict = reject`,
    it overrules none at all unless it has `confirm`.
    """
    if not overruled:
        return None
    newest = overruled[-1]
    if guards.precedes(event, newest.time):
        return guards.changed_since(newest.event, "decided otherwise", clusters)
    if settings.on_conflict == "reject" and not event.confirm:
        message = (
            f"it goes against the decision of event {quoted(newest.event)}; "
            'to overrule that, send it again under a new id with "confirm": true'
        )
        return Refusal("rejected", "contradicts", message, clusters, newest.event, overruled)
    return None


def _new_decision(
    state: BatchState, statement: Statement[str], submission: Submission, sent: int
) -> Decision:
    number, actor = state.edit_numbers.next, submission.event.actor
    return Decision(
        number=number,
        stamp=number,
        event=submission.id,
        source=submission.source,
        type=type_of(submission.event),
        actor=None if actor is None else str(actor),
        time=sent,
        together=statement.together,
        beside=statement.beside,
        apart=statement.apart,
    )


def _moves_nobody(plan: Plan, clusters: list[Cluster]) -> bool:
    """Return whether every item that a decision could mention stays in its cluster."""
    if isinstance(plan, RegroupPlan):
        return len(plan.decision_only) == len(clusters)
    return isinstance(plan, AddPlan) and len(clusters) == 1


def _review_affected(
    state: BatchState,
    plan: Plan,
    clusters: list[Cluster],
    deltas: list[ClusterDelta],
    wanted: DecisionChanges,
) -> tuple[list[Cluster], DecisionChanges]:
    """Check the decisions that a plan wants, and those about moved items, in the new clusters."""
    reader = state.reader

    # 1. Read the affected decisions. One whose items all stay where they are holds as before.
    moved = {item for delta in deltas for item in chain(delta.gained, delta.lost)}
    withdrawn = {decision.number for decision in wanted.withdrawn}
    untrimmed = (n for n in wanted.rewritten if any(n in c.decisions for c in plan.before))
    affected = state.mentions.of(moved, plan.before).union(untrimmed) - withdrawn
    standing = reader.standing_decisions(sorted(affected))

    # 2. Find where their items are after the edit.
    concerned = chain(standing.values(), filter(None, wanted.rewritten.values()), wanted.stated)
    named = set(chain.from_iterable(decision.statement.members() for decision in concerned))
    cluster_of = _clusters_after(reader, plan.before, deltas, named)

    # 3. Trim an item that leaves the collection from them. An erased item leaves no copy behind.
    rewritten, originals = wanted.rewritten, []
    if isinstance(plan.item_change, Removal):
        rewritten = _trim(reader, standing, plan.item_change.old.item, cluster_of)
        if not (isinstance(plan, RemovePlan) and plan.erase):
            originals = [standing[n] for n in rewritten if _is_small_enough_to_copy(standing[n])]

    # 4. Check each of them, and have the clusters list those that hold.
    after = {**standing, **rewritten, **{decision.number: decision for decision in wanted.stated}}
    broken, mentioning = check_decisions(
        {n: d.statement for n, d in after.items() if d}, cluster_of
    )
    reviewed = state.mentions.ended.union(after, withdrawn)
    relisted = []
    for cluster in clusters:
        unaffected = filterfalse(reviewed.__contains__, cluster.decisions) if cluster.items else ()
        numbers = sorted([*unaffected, *mentioning.get(cluster.id, ())])
        relisted.append(replace(cluster, decisions=numbers))

    stated = [decision for decision in wanted.stated if decision.number not in broken]
    overruled = [standing[number] for number in broken if number in standing]
    if isinstance(plan, RegroupPlan) and stated and overruled:
        stated = [replace(stated[0], flips=1 + max(decision.flips for decision in overruled))]
    return relisted, DecisionChanges(stated, overruled, wanted.withdrawn, rewritten, originals)


def _clusters_after(
    reader: Reader, before: Sequence[Cluster], deltas: list[ClusterDelta], items: set[str]
) -> dict[str, str]:
    """Return which of an edit's clusters each item is in afterwards, if it is in any of them."""
    cluster_of = {item: c.id for c in before for item in reader.members_among(c, items)}
    for delta in deltas:
        for item in items.intersection(delta.lost):
            del cluster_of[item]
    return cluster_of | {item: d.cluster for d in deltas for item in items.intersection(d.gained)}


def _trim(
    reader: Reader, standing: dict[int, Decision], item: str, cluster_of: dict[str, str]
) -> dict[int, Decision | None]:
    """Return the decisions that mention a departing item, without it. One that ends is None."""
    trimmed: dict[int, Decision | None] = {}
    for number, decision in standing.items():
        if item not in decision.statement.members():
            continue
        rest = decision.without({item})
        if rest is None:
            trimmed[number] = None
            continue
        # Without the item, the majority of one of the decision's groups may lie in a cluster that
        # this edit does not touch. All clusters of the decision's items must then be read.
        shrunk = [
            [i for i in g if i != item] for g in decision.statement.majority_groups() if item in g
        ]
        known = cluster_of
        if any(group and majority_cluster(group, cluster_of) is None for group in shrunk):
            holders = reader.clusters_holding([*rest.statement.members()])
            known = {member: cluster.id for cluster in holders for member in cluster.items}
        trimmed[number] = rest if rest.statement.holds(known) else None
    return trimmed


def _is_small_enough_to_copy(decision: Decision) -> bool:
    return len([*islice(decision.statement.members(), _TOO_LARGE_TO_COPY)]) < _TOO_LARGE_TO_COPY
