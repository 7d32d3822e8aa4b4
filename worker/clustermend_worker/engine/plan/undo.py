"""Taking an edit back, in a collection that has gone on since.

A correction is undone by sending its items back to the clusters that they came from. Items that
have been removed or put elsewhere by an `add` are left alone, and those that have joined go with
the part that they are most like. Only a later correction stands in the way: one that moved its
items, joined others to them, or decided otherwise.

An undo is an edit, and can be undone.
"""

from collections.abc import Sequence

import numpy as np

from clustermend.edits.undo import send_back
from clustermend.models.group import Group, unite
from clustermend_worker.engine.apply.decisions import without
from clustermend_worker.engine.plan import guards
from clustermend_worker.engine.plan.later_edits import LaterEdits
from clustermend_worker.engine.plan.types import Plan, Refusal, Verdict
from clustermend_worker.engine.read.view import View
from clustermend_worker.formatting import quoted
from clustermend_worker.store.arrays import ROW, group_of, unpack_memory, unpack_rows
from clustermend_worker.store.features import blank_item
from clustermend_worker.store.layout import Cluster, Decision, EditRecord
from clustermend_worker.wire.events import Undo

_ADVICE = "; undo that first, or put the items right with a move"


def plan_undo(view: View, event: Undo, source: str | None) -> Verdict:
    """`source` is the undo's own. Of several events with one id, it means the one from there."""
    edit = _edit_of(view, event, source)
    if isinstance(edit, Refusal):
        return edit
    if refusal := guards.check_versions(view, event):
        return refusal
    clusters = []
    view.clusters.fetch(delta.cluster for delta in edit.deltas)
    for delta in edit.deltas:
        if isinstance(cluster := view.cluster(delta.cluster), Refusal):
            return _expired(edit.event)  # The edit retired this id, which has been forgotten since.
        clusters.append(cluster)
    since = LaterEdits.of(view, edit, clusters)
    if since.undone_by is not None:
        return _superseded(since.undone_by, "has undone it already", clusters)
    for later in since.standing:
        if later.is_correction and guards.precedes(event, later.time):
            return guards.changed_since(later.event, "corrected its clusters", clusters)

    plan = Plan(clusters, {}, {d.cluster for d in edit.deltas if d.is_decision_only}, undoes=edit)
    plan.follows_upstream = edit.follows_upstream
    plan.withdraws = [decision for decision in view.decisions.get_all(edit.stated) if decision]
    if edit.subject is not None:
        homes = _take_back_item(view, plan, edit, since)
    elif edit.is_decision_only and not (plan.withdraws or edit.ended):
        return _nothing(f"what event {quoted(edit.event)} decided has ended since")
    else:
        homes = _take_back_correction(view, plan, edit, since)
    if isinstance(homes, Refusal):
        return homes
    everyones = {item: c.id for c in plan.before if c.id in plan.quiet for item in c.items} | homes
    if later_decision := _broken_by(view, plan, edit, everyones):
        return _superseded(later_decision, "has decided otherwise since", clusters, _ADVICE)
    _revive(view, plan, edit, since, everyones)
    plan.after = _regroup(plan, edit, since, homes)
    # A cluster that was retired, and stays so, gets no new version.
    plan.quiet = {*plan.quiet, *(c.id for c in plan.before if not (c.items or c.id in plan.after))}
    return plan


def _take_back_correction(
    view: View, plan: Plan, edit: EditRecord, since: LaterEdits
) -> dict[str, str] | Refusal:
    """The cluster that each item is to be in."""
    clusters = [cluster for cluster in plan.before if cluster.id not in plan.quiet]
    origin = {item: name for name, items in since.members_then(clusters).items() for item in items}
    origin |= {item: delta.cluster for delta in edit.deltas for item in delta.lost}
    blocker, names = None, {cluster.id for cluster in clusters}
    for later in since.standing:
        moves = [delta.moves() for delta in later.deltas if delta.cluster in names]
        taken = {item for _, lost in moves for item in lost if item in origin}
        if not later.is_correction:
            for item in taken:
                del origin[item]
        elif taken or any(gained for gained, _ in moves):
            blocker = later
    if blocker is not None:
        return _superseded(blocker, "has regrouped the same items since", clusters, _ADVICE)
    members = {c.id: c.row_by_item() for c in clusters}
    about = sorted(view.decisions_about(clusters).items())
    decisions = [decision.statement for number, decision in about if number > edit.number]
    return send_back(members, origin, decisions, view.evidence)


def _take_back_item(
    view: View, plan: Plan, edit: EditRecord, since: LaterEdits
) -> dict[str, str] | Refusal:
    """The same for an add or a remove, of which only the one item goes back."""
    item, home = str(edit.subject), view.holder(str(edit.subject))
    features = view.replaced_features[edit.number]
    is_erased = edit.left and not features and not edit.erases
    if is_erased or (edit.entered and home is None):
        return _nothing(f"item {quoted(item)} has been removed since")
    if home is not None and not (edit.entered and home.rows_of([item]) == [edit.entered.row]):
        adds = (later for later, _ in view.edits_of(home) if later.subject == item)
        return _superseded(next(adds, None), f"has added item {quoted(item)} again", [home])
    for later in reversed(since.standing):
        if later.subject == item:
            return _superseded(later, f"has changed item {quoted(item)} since", plan.before)
        if later.is_correction and any(item in delta.lost for delta in later.deltas):
            return _superseded(later, f"has moved item {quoted(item)} since", plan.before, _ADVICE)

    plan.leaving, target = edit.entered, None
    if edit.left is not None:
        plan.entering = edit.left, features or blank_item(view.collection.manifest)
        target = _left_from(view, edit, edit.left.row)
    concerned = {cluster.id: cluster for cluster in (home, target) if cluster is not None}
    plan.quiet = {cluster.id for cluster in plan.before} - concerned.keys()
    plan.before = list(({cluster.id: cluster for cluster in plan.before} | concerned).values())
    homes = {other: c.id for c in concerned.values() for other in c.items if other != item}
    return homes if target is None else homes | {item: target.id}


def _left_from(view: View, edit: EditRecord, row: int) -> Cluster:
    """The cluster that a row left, or if a later edit has retired that, where its items are."""
    delta = next(delta for delta in edit.deltas if row in delta.lost_rows)
    cluster = view.clusters[delta.cluster]
    assert cluster is not None
    live = view.live_cluster(cluster.id) if delta.size else cluster
    return live if isinstance(live, Cluster) else cluster


def _broken_by(view: View, plan: Plan, edit: EditRecord, homes: dict[str, str]) -> Decision | None:
    """The newest decision since the edit that the undo would break, or take a named item from."""
    gone = plan.leaving.item if plan.leaving and not plan.entering else None
    for number, decision in sorted(view.decisions_about(plan.before).items(), reverse=True):
        said = decision.statement
        if number > edit.number and number not in edit.stated:
            if gone is None and not said.holds(homes):
                return decision
            if gone in said.together or any([gone] in bulks for bulks in said.apart):
                return decision
    return None


def _revive(
    view: View, plan: Plan, edit: EditRecord, since: LaterEdits, homes: dict[str, str]
) -> None:
    """Bring back the decisions that the edit ended or trimmed its item from, if they still hold.

    Other clusters with their items join the plan, to hear of them again.
    """
    erased = {later.subject for later in since.standing if later.erases}

    def revived(decision: Decision) -> Decision | None:
        members = [*decision.statement.members()]
        others = view.homes([item for item in members if item not in homes])
        everyones = {item: cluster.id for cluster in others for item in cluster.items} | homes
        rest = without(decision, {i for i in members if i in erased or i not in everyones})
        if not (rest and rest.statement.holds(everyones)):
            return None
        homes.update(everyones)
        plan.before = plan.before + others
        plan.quiet = {*plan.quiet, *(cluster.id for cluster in others)}
        return rest

    def is_less_now(then: Decision) -> bool:
        if (now := view.decisions[then.number]) is None:
            return then.number in edit.emptied
        return {*now.statement.members()} <= {*then.statement.members()}

    ended = (decision for decision in edit.ended if not view.decisions[decision.number])
    plan.revives = [*filter(None, map(revived, ended))]
    plan.restores = [*filter(None, map(revived, filter(is_less_now, edit.trimmed)))]


def _regroup(
    plan: Plan, edit: EditRecord, since: LaterEdits, homes: dict[str, str]
) -> dict[str, Group]:
    """The groups with these members, and with the memory that the edit overwrote."""
    clusters = [cluster for cluster in plan.before if cluster.id not in plan.quiet]
    everyone = [group_of(cluster) for cluster in clusters]
    row_of = {item: row for c in clusters for item, row in c.row_by_item().items()}
    if edit.left is not None:
        everyone.append(Group(np.array([edit.left.row], ROW)))
        row_of[edit.left.item] = edit.left.row
    if not everyone:
        return {}
    pool = _with_memory(unite(everyone), edit, since.later)
    rows: dict[str, list[int]] = {}
    for item, name in homes.items():
        rows.setdefault(name, []).append(row_of[item])
    # The clusters are as pure as they were, unless others have joined them.
    names = {cluster.id for cluster in clusters}
    grown = any(d.cluster in names and d.moves()[0] for e in since.standing for d in e.deltas)
    pure = {delta.cluster for delta in edit.deltas if delta.was_pure and not grown}
    return {
        name: pool.take(pool.rows.searchsorted(sorted(some)), pure=name in pure)
        for name, some in rows.items()
    }


def _with_memory(pool: Group, edit: EditRecord, later: Sequence[EditRecord]) -> Group:
    if not edit.memory_rows:
        return pool
    rows = unpack_rows(edit.memory_rows).copy()
    for update in later if edit.subject is None else ():
        if update.left and update.entered:
            rows[rows == update.left.row] = update.entered.row
    present, memory = np.isin(rows, pool.rows), pool.memory_or_zeros().copy()
    memory[pool.rows.searchsorted(rows[present])] = unpack_memory(edit.memory, len(rows))[present]
    return Group(pool.rows, memory=memory)


def _edit_of(view: View, event: Undo, source: str | None) -> EditRecord | Refusal:
    event_id = str(event.event)
    number = view.receipts.edit_of(event_id, event.event_source or source)
    if number is None and event.event_source is None:
        number = view.receipts.edit_of(event_id)
    if number is None:
        message = f"no event {quoted(event_id)} is known; it may be older than the retention"
        if event_id.isdecimal():
            message += ". An undo takes the event's id, as the history gives it, not the edit's"
        return Refusal("rejected", "unknown_event", message)
    if number == 0:
        return _nothing(f"event {quoted(event_id)} made no edit")
    edit = view.history[abs(number)]
    if edit is not None and not edit.deltas:
        return _nothing(f"event {quoted(event_id)} only erased features")
    return edit or _expired(event_id)


def _nothing(why: str) -> Refusal:
    return Refusal("rejected", "nothing_to_undo", why)


def _expired(event_id: str) -> Refusal:
    message = f"the edit of event {quoted(event_id)} is no longer in the history"
    return Refusal("rejected", "history_expired", message)


def _superseded(
    by: EditRecord | Decision | None, what: str, clusters: list[Cluster], advice: str = ""
) -> Refusal:
    who = "a later edit"
    if by is not None:
        source = "" if by.source is None else f" from {quoted(by.source)}"
        who = f"edit {by.number} (event {quoted(by.event)}{source})"
    live = [cluster for cluster in clusters if cluster.items]
    return Refusal(
        "rejected", "superseded", f"{who} {what}{advice}", live, by.event if by else None
    )
