"""Planning an undo, which takes an edit back in a collection that has gone on since.

A regrouping is undone by sending its items back to the clusters that they came from. Items that
have since been removed, or put elsewhere by an add or a sync, are left alone. Items that have since
joined go with the part that they are most like. Only a later correction stands in the way: one that
moved the same items, joined others to them, or decided otherwise.

An add or a remove is undone by putting back just its one item.

An undo is itself an edit, and can be undone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clustermend.edits.undo import undo_destinations
from clustermend.models.group import Group, unite
from clustermend_worker.engine.plan import guards
from clustermend_worker.engine.plan.context import PlanContext
from clustermend_worker.engine.plan.later_edits import LaterEdits
from clustermend_worker.engine.plan.lookup import find_live_cluster
from clustermend_worker.engine.plan.types import (
    Insertion,
    ItemChange,
    Refusal,
    Removal,
    UndoPlan,
    Update,
    Verdict,
)
from clustermend_worker.engine.plan.undo_decisions import Revival, blocking_decision
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.formatting import quoted
from clustermend_worker.store.arrays import ROW, group_of, unpack_memory, unpack_rows
from clustermend_worker.store.features import blank_item
from clustermend_worker.store.layout import Cluster, Decision, EditRecord
from clustermend_worker.wire.events import Undo

_ADVICE = "; undo that first, or put the items right with a move"


class _Reversal(NamedTuple):
    """Where an undo puts the items.

    Attributes:
        clusters: the clusters that it touches.
        unchanged: the ids of those whose members stay as they are.
        cluster_of: where each member of the other clusters is afterwards.
    """

    clusters: list[Cluster]
    unchanged: set[str]
    cluster_of: dict[str, str]
    item_change: ItemChange | None = None


def plan_undo(context: PlanContext, event: Undo, source: str | None) -> Verdict:
    """Plan to take back an event's edit. `source` is the undo's own, if it is a CloudEvent."""
    reader = context.reader

    # 1. Find the edit, its clusters, and what has happened to them since.
    edit = _find_edit(reader, event, source)
    if isinstance(edit, Refusal):
        return edit
    if refusal := guards.check_versions(reader, event):
        return refusal
    clusters = _clusters_of(reader, edit)
    if isinstance(clusters, Refusal):
        return clusters
    later = LaterEdits.of(reader, edit, clusters)
    if later.undone_by is not None:
        return _superseded(later.undone_by, "has undone it already", clusters)
    for other in later.standing:
        if other.is_correction and guards.precedes(event, other.time):
            return guards.changed_since(other.event, "corrected its clusters", clusters)

    # 2. Work out where the items go.
    withdrawn = [*filter(None, reader.decisions.get_all(edit.stated))]
    if edit.subject is not None:
        reversal = _reverse_item_change(reader, edit, edit.subject, later, clusters)
    elif edit.is_decision_only and not (withdrawn or edit.ended):
        return _nothing_to_undo(f"what event {quoted(edit.event)} decided has ended since")
    else:
        reversal = _reverse_regrouping(reader, edit, later, clusters)
    if isinstance(reversal, Refusal):
        return reversal

    # 3. Check that against newer decisions, and bring back the older ones that hold again.
    staying = (cluster for cluster in reversal.clusters if cluster.id in reversal.unchanged)
    cluster_of = {item: c.id for c in staying for item in c.items} | reversal.cluster_of
    change = reversal.item_change
    removed_item = change.old.item if isinstance(change, Removal) else None
    if blocker := blocking_decision(reader, edit, reversal.clusters, cluster_of, removed_item):
        return _superseded(blocker, "has decided otherwise since", clusters, _ADVICE)
    revival = Revival(reader, edit, later, cluster_of)

    # 4. Make the new clusters. One that is retired, and stays so, gets no new version.
    before = reversal.clusters + revival.other_clusters
    unchanged = reversal.unchanged | {cluster.id for cluster in revival.other_clusters}
    changing = [cluster for cluster in before if cluster.id not in unchanged]
    after = _new_groups(changing, reversal.cluster_of, edit, later)
    still_retired = {c.id for c in before if not c.items and c.id not in after}
    return UndoPlan(
        origin=edit.origin,
        before=before,
        after=after,
        decision_only=unchanged | still_retired,
        undone=edit,
        item_change=change,
        withdrawn=withdrawn,
        revived=revival.revived,
        untrimmed=revival.untrimmed,
    )


def _find_edit(reader: Reader, event: Undo, source: str | None) -> EditRecord | Refusal:
    """Return the edit of the event that an undo names.

    If several sources have used that id, the undo means the one in its `event_source`, or else its
    own source, or else whichever used the id first.
    """
    event_id = str(event.event)
    number = reader.receipt(event_id, event.event_source or source)
    if number is None and event.event_source is None:
        number = reader.receipt(event_id)
    if number is None:
        message = f"no event {quoted(event_id)} is known; it may be older than the retention"
        if event_id.isdecimal():
            message += ". An undo takes the event's id, as the history gives it, not the edit's"
        return Refusal("rejected", "unknown_event", message)
    if number == 0:
        return _nothing_to_undo(f"event {quoted(event_id)} made no edit")
    edit = reader.history[abs(number)]
    if edit is None:
        return _expired(event_id)
    if not edit.deltas:
        return _nothing_to_undo(f"event {quoted(event_id)} only erased features")
    return edit


def _clusters_of(reader: Reader, edit: EditRecord) -> list[Cluster] | Refusal:
    """Return the clusters that an edit touched, as they are now."""
    reader.clusters.fetch(delta.cluster for delta in edit.deltas)
    clusters = []
    for delta in edit.deltas:
        cluster = reader.cluster(delta.cluster)
        if cluster is None:
            return _expired(edit.event)  # The id was retired, and has been forgotten since.
        clusters.append(cluster)
    return clusters


def _reverse_regrouping(
    reader: Reader, edit: EditRecord, later: LaterEdits, clusters: list[Cluster]
) -> _Reversal | Refusal:
    """Send the items of a report or a sync back to the clusters that they came from."""
    unchanged = {delta.cluster for delta in edit.deltas if delta.is_decision_only}
    changing = [cluster for cluster in clusters if cluster.id not in unchanged]
    changing_ids = {cluster.id for cluster in changing}
    members_after_edit = later.members_before(changing)
    came_from = {item: id_ for id_, items in members_after_edit.items() for item in items}
    came_from |= {item: delta.cluster for delta in edit.deltas for item in delta.lost}

    blocker = None
    for other in later.standing:
        moves = [delta.moves() for delta in other.deltas if delta.cluster in changing_ids]
        taken_away = {item for _, lost in moves for item in lost if item in came_from}
        if not other.is_correction:
            for item in taken_away:
                del came_from[item]
        elif taken_away or any(gained for gained, _ in moves):
            blocker = other
    if blocker is not None:
        return _superseded(blocker, "has regrouped the same items since", changing, _ADVICE)

    members = {cluster.id: cluster.row_by_item() for cluster in changing}
    decisions = sorted(reader.decisions_about(changing).items())
    newer = [decision.statement for number, decision in decisions if number > edit.number]
    return _Reversal(
        clusters, unchanged, undo_destinations(members, came_from, newer, reader.evidence)
    )


def _reverse_item_change(
    reader: Reader, edit: EditRecord, item: str, later: LaterEdits, clusters: list[Cluster]
) -> _Reversal | Refusal:
    """Take back an add, a remove or the undo of one. No other item moves."""
    current = reader.cluster_of(item)
    old_features = reader.replaced_features[edit.number]
    is_erased_since = edit.left and not old_features and not edit.erases
    if is_erased_since or (edit.entered and current is None):
        return _nothing_to_undo(f"item {quoted(item)} has been removed since")
    if current is not None and not (edit.entered and current.rows_of([item]) == [edit.entered.row]):
        adds = (other for other, _ in reader.edits_of(current) if other.subject == item)
        return _superseded(next(adds, None), f"has added item {quoted(item)} again", [current])
    for other in reversed(later.standing):
        if other.subject == item:
            return _superseded(other, f"has changed item {quoted(item)} since", clusters)
        if other.is_correction and any(item in delta.lost for delta in other.deltas):
            return _superseded(other, f"has moved item {quoted(item)} since", clusters, _ADVICE)

    change: ItemChange
    target = None
    if edit.left is None:
        assert edit.entered is not None
        change = Removal(edit.entered)
    else:
        # An erased item comes back without its features.
        features = old_features or blank_item(reader.collection.manifest)
        target = _cluster_left_by(reader, edit, edit.left.row)
        if edit.entered is None:
            change = Insertion(edit.left, features)
        else:
            change = Update(edit.entered, edit.left, features)

    changing = {cluster.id: cluster for cluster in (current, target) if cluster is not None}
    cluster_of = {other: c.id for c in changing.values() for other in c.items if other != item}
    if target is not None:
        cluster_of[item] = target.id
    touched = {cluster.id: cluster for cluster in clusters} | changing
    return _Reversal([*touched.values()], touched.keys() - changing.keys(), cluster_of, change)


def _cluster_left_by(reader: Reader, edit: EditRecord, row: int) -> Cluster:
    """Return the cluster that a row left, or where its items are if a later edit retired it."""
    delta = next(delta for delta in edit.deltas if row in delta.lost_rows)
    cluster = reader.clusters[delta.cluster]
    assert cluster is not None
    live = find_live_cluster(reader, cluster.id) if delta.size else cluster
    return live if isinstance(live, Cluster) else cluster


def _new_groups(
    clusters: list[Cluster], cluster_of: dict[str, str], edit: EditRecord, later: LaterEdits
) -> dict[str, Group]:
    """Regroup the clusters' members as `cluster_of` says, with the model's memory of before."""
    groups = [group_of(cluster) for cluster in clusters]
    row_of = {item: row for cluster in clusters for item, row in cluster.row_by_item().items()}
    if edit.left is not None:
        groups.append(Group(np.array([edit.left.row], ROW)))
        row_of[edit.left.item] = edit.left.row
    if not groups:
        return {}
    pool = _with_restored_memory(unite(groups), edit, later.all)
    rows_by_id: dict[str, list[int]] = {}
    for item, cluster_id in cluster_of.items():
        rows_by_id.setdefault(cluster_id, []).append(row_of[item])

    # The clusters get their pure labels back, unless other items have joined any of them.
    ids = {cluster.id for cluster in clusters}
    has_grown = any(d.cluster in ids and d.moves()[0] for e in later.standing for d in e.deltas)
    pure = {delta.cluster for delta in edit.deltas if delta.was_pure and not has_grown}
    return {
        cluster_id: pool.take(pool.rows.searchsorted(sorted(rows)), pure=cluster_id in pure)
        for cluster_id, rows in rows_by_id.items()
    }


def _with_restored_memory(pool: Group, edit: EditRecord, later: Sequence[EditRecord]) -> Group:
    """Return a group with the model's memory that an edit overwrote."""
    if not edit.memory_rows:
        return pool
    rows = unpack_rows(edit.memory_rows).copy()
    if edit.subject is None:
        for other in later:  # An item that has been updated since is in another row now.
            if other.left and other.entered:
                rows[rows == other.left.row] = other.entered.row
    is_present = np.isin(rows, pool.rows)
    old_memory = unpack_memory(edit.memory, len(rows))
    memory = pool.memory_or_zeros().copy()
    memory[pool.rows.searchsorted(rows[is_present])] = old_memory[is_present]
    return Group(pool.rows, memory=memory)


def _nothing_to_undo(message: str) -> Refusal:
    return Refusal("rejected", "nothing_to_undo", message)


def _expired(event_id: str) -> Refusal:
    message = f"the edit of event {quoted(event_id)} is no longer in the history"
    return Refusal("rejected", "history_expired", message)


def _superseded(
    blocker: EditRecord | Decision | None,
    what_it_did: str,
    clusters: list[Cluster],
    advice: str = "",
) -> Refusal:
    """Return the refusal of an undo that a later edit, which may have expired, stands against."""
    who = "a later edit"
    if blocker is not None:
        source = "" if blocker.source is None else f" from {quoted(blocker.source)}"
        who = f"edit {blocker.number} (event {quoted(blocker.event)}{source})"
    live = [cluster for cluster in clusters if cluster.items]
    blocked_by = blocker.event if blocker else None
    return Refusal("rejected", "superseded", f"{who} {what_it_did}{advice}", live, blocked_by)
