"""Taking an edit back.

Each cluster records the edit whose outcome it holds, its *state*. An edit can be undone while all
its clusters are in the states that it left, and the undo puts them in the states that it found. So
undoing newest first always works, and an undo is itself an edit that can be undone.
"""

import numpy as np
from msgspec.structs import replace

from clustermend.groups import Group, unite
from clustermend_worker.engine.plan import Plan, Refusal
from clustermend_worker.engine.reports import check_versions
from clustermend_worker.engine.view import View
from clustermend_worker.store.features import blank_item
from clustermend_worker.store.layout import ROW, Cluster, Edit, unpack_memory, unpack_rows
from clustermend_worker.terminal import quoted
from clustermend_worker.wire.events import Undo


def plan_undo(view: View, event: Undo) -> Plan:
    edit = _edit_of(view, str(event.event))
    check_versions(view, event)
    clusters = []
    view.clusters.fetch(touch.cluster for touch in edit.touches)
    for touch in edit.touches:
        if view.clusters[touch.cluster] is None:
            raise _expired(edit.event)
        clusters.append(cluster := view.cluster(touch.cluster))
        if cluster.state != touch.state:
            raise _superseded(view, edit, cluster)
    plan = Plan(clusters, _regroup(edit, clusters), leaving=edit.entered, undoes=edit)
    if edit.left is not None:
        if edit.entered is None and view.owners[edit.left.item] is not None:
            raise _superseded(view, edit, view.holder(edit.left.item))  # Added again since.
        shelved = view.shelf[edit.number] or blank_item(view.collection.manifest)
        plan.entering = edit.left, replace(shelved, shelved=edit.number)
    return plan


def _edit_of(view: View, event_id: str) -> Edit:
    number = view.receipts[event_id]
    if number is None:
        message = f"no event {quoted(event_id)} is known; it may be older than the retention"
        if event_id.isdecimal():
            message += ". An undo takes the event's id, as the history gives it, not the edit's"
        raise Refusal("rejected", "unknown_event", message)
    if number == 0:
        raise Refusal("rejected", "nothing_to_undo", f"event {quoted(event_id)} made no edit")
    edit = view.history[number]
    if edit is None:
        raise _expired(event_id)
    return edit


def _expired(event_id: str) -> Refusal:
    message = f"the edit of event {quoted(event_id)} is no longer in the history"
    return Refusal("rejected", "history_expired", message)


def _superseded(view: View, edit: Edit, cluster: Cluster) -> Refusal:
    number = cluster.state if cluster.state > edit.number else cluster.edit
    later = view.history[number]
    by = f"edit {number}" + (f" (event {quoted(later.event)})" if later else "")
    message = f"{by} has changed cluster {quoted(cluster.id)} since; undo that first"
    return Refusal("rejected", "superseded", message, [cluster], later.event if later else None)


def _regroup(edit: Edit, clusters: list[Cluster]) -> dict[str, Group]:
    """The groups as the edit found them."""
    everyone = [cluster.group() for cluster in clusters]
    if edit.left is not None:
        everyone.append(Group(np.array([edit.left.row], ROW)))
    pool = unite(everyone)
    if edit.memory_rows:
        pool.memory = pool.recall().copy()
        pool.memory[pool.rows.searchsorted(unpack_rows(edit.memory_rows))] = unpack_memory(
            edit.memory
        )
    groups = {}
    for touch, cluster in zip(edit.touches, clusters, strict=True):
        kept = np.setdiff1d(unpack_rows(cluster.rows), touch.gained_rows, assume_unique=True)
        rows = np.union1d(kept, np.array(touch.lost_rows, ROW))
        if len(rows):
            groups[cluster.id] = pool.take(pool.rows.searchsorted(rows), pure=touch.was_pure)
    return groups
