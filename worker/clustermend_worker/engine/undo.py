"""Taking an edit back.

Each cluster records the edit whose outcome it holds, its *state*. An edit can be undone while all
its clusters are in the states that it left, and the undo puts them in the states that it found. So
undoing newest first always works, and an undo is itself an edit that can be undone.
"""

import numpy as np
from msgspec.structs import replace

from clustermend.groups import Group, unite
from clustermend_worker.engine.guards import check_versions
from clustermend_worker.engine.plan import Plan, Refusal
from clustermend_worker.engine.view import View
from clustermend_worker.store.arrays import ROW, group_of, unpack_memory, unpack_rows
from clustermend_worker.store.features import blank_item
from clustermend_worker.store.layout import Cluster, EditRecord
from clustermend_worker.terminal import quoted
from clustermend_worker.wire.events import Undo


def plan_undo(view: View, event: Undo, source: str | None) -> Plan | Refusal:
    """`source` is the undo's own. Of several events with one id, it means the one from there."""
    edit = _edit_of(view, event, source)
    if isinstance(edit, Refusal):
        return edit
    if refusal := check_versions(view, event):
        return refusal
    clusters = []
    view.clusters.fetch(delta.cluster for delta in edit.deltas)
    for delta in edit.deltas:
        if isinstance(cluster := view.cluster(delta.cluster), Refusal):
            return _expired(edit.event)  # The edit retired this id, which has been forgotten since.
        if cluster.state != delta.state:
            return _superseded(view, edit, cluster)
        clusters.append(cluster)
    plan = Plan(clusters, _regroup(edit, clusters), leaving=edit.entered, undoes=edit)
    if edit.left is not None:
        if edit.entered is None and (holder := view.holder(edit.left.item)):
            return _superseded(view, edit, holder)  # The removed item has been added again.
        earlier = view.replaced_features[edit.number] or blank_item(view.collection.manifest)
        plan.entering = edit.left, replace(earlier, replaced_in=edit.number)
    return plan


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
        return Refusal("rejected", "nothing_to_undo", f"event {quoted(event_id)} made no edit")
    return view.history[number] or _expired(event_id)


def _expired(event_id: str) -> Refusal:
    message = f"the edit of event {quoted(event_id)} is no longer in the history"
    return Refusal("rejected", "history_expired", message)


def _superseded(view: View, edit: EditRecord, cluster: Cluster) -> Refusal:
    number = cluster.state if cluster.state > edit.number else cluster.edit
    later = view.history[number]
    by = f"edit {number}"
    if later is not None:
        source = "" if later.source is None else f" from {quoted(later.source)}"
        by += f" (event {quoted(later.event)}{source})"
    message = f"{by} has changed cluster {quoted(cluster.id)} since; undo that first"
    return Refusal("rejected", "superseded", message, [cluster], later.event if later else None)


def _regroup(edit: EditRecord, clusters: list[Cluster]) -> dict[str, Group]:
    """The groups as the edit found them."""
    everyone = [group_of(cluster) for cluster in clusters]
    if edit.left is not None:
        everyone.append(Group(np.array([edit.left.row], ROW)))
    pool = unite(everyone)
    if edit.memory_rows:
        pool.memory = pool.memory_or_zeros().copy()
        overwritten = pool.rows.searchsorted(unpack_rows(edit.memory_rows))
        pool.memory[overwritten] = unpack_memory(edit.memory)
    groups = {}
    for delta, cluster in zip(edit.deltas, clusters, strict=True):
        kept = np.setdiff1d(unpack_rows(cluster.rows), delta.gained_rows, assume_unique=True)
        rows = np.union1d(kept, np.array(delta.lost_rows, ROW))
        if len(rows):
            groups[cluster.id] = pool.take(pool.rows.searchsorted(rows), pure=delta.was_pure)
    return groups
