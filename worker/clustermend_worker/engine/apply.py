"""Applying a plan to the view: to its clusters, owner index, features, totals and history."""

import numpy as np
from msgspec.structs import replace

from clustermend.groups import Group, unite
from clustermend.measures import error_change
from clustermend_worker.engine.deltas import rewrite_clusters, stored_memory
from clustermend_worker.engine.plan import Plan, Refusal
from clustermend_worker.engine.view import View
from clustermend_worker.problems import Inconsistent
from clustermend_worker.store.arrays import group_of, pack_memory, pack_rows
from clustermend_worker.store.layout import (
    UNAUDITED,
    Cluster,
    ClusterDelta,
    EditRecord,
    Item,
    Member,
)
from clustermend_worker.terminal import quoted
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import Split, type_of


def apply_plan(view: View, plan: Plan, submission: Submission, now: int) -> EditRecord | Refusal:
    """Make the edit and return its history entry, or refuse it and leave the view as it was."""
    event, number = submission.event, view.edit_numbers.next
    audited = view.collection.manifest.audited
    clusters, deltas = rewrite_clusters(plan, number, now, audited)
    if not event.confirm and (refusal := _check_moved(view, plan, deltas)):
        return refusal
    view.edit_numbers.take()

    for cluster, delta in zip(clusters, deltas, strict=True):
        cluster.from_split = isinstance(event, Split)
        view.clusters[cluster.id] = cluster
        if delta.gained:
            view.owners.set_owner(delta.gained, cluster.id)
        if delta.change != "updated":
            view.totals["clusters"] += 1 if delta.change == "created" else -1
    if plan.leaving:
        _free_row(view, plan, plan.leaving, number)
    if plan.entering:
        _fill_row(view, plan, *plan.entering, number)
    if audited:
        change = error_change(_true_labels(plan.before), _true_labels(clusters))
        view.totals.update(change._asdict())

    memory_rows, memory = _overwritten_memory(plan, clusters)
    edit = view.history[number] = EditRecord(
        number=number,
        event=submission.id,
        type=type_of(event),
        actor=None if event.actor is None else str(event.actor),
        time=now,
        model=view.collection.settings.model,
        deltas=deltas,
        undoes=plan.undoes.event if plan.undoes else None,
        entered=plan.entering[0] if plan.entering else None,
        left=plan.leaving,
        memory_rows=memory_rows,
        memory=memory,
        source=submission.source,
    )
    view.totals["history"] += 1
    return edit


def apply_memory_updates(view: View, updates: list[tuple[Cluster, Group]]) -> int:
    """Give clusters new memory, which makes no version. Returns the edit number taken, or 0."""
    stamp = view.edit_numbers.take() if updates else 0
    for cluster, group in updates:
        view.clusters[cluster.id] = replace(cluster, stamp=stamp, memory=stored_memory(group))
    return stamp


def _check_moved(view: View, plan: Plan, deltas: list[ClusterDelta]) -> Refusal | None:
    limit = view.collection.settings.max_moved
    if limit is None or (moved := sum(len(delta.gained) for delta in deltas)) <= limit:
        return None
    message = (
        f"the edit would move {moved} items, and max_moved is {limit}; "
        'send it again under a new id with "confirm": true'
    )
    return Refusal("rejected", "too_many_moved", message, plan.before)


def _overwritten_memory(plan: Plan, clusters: list[Cluster]) -> tuple[bytes, bytes]:
    """The rows whose memory the edit changes, and what it was. An erased item's is not kept."""
    if plan.erases or not plan.before or not any(c.memory for c in plan.before + clusters):
        return b"", b""
    old = unite([group_of(cluster) for cluster in plan.before])
    memory = old.memory_or_zeros()
    if plan.leaving:  # No model ran, so only the memory of the row that goes is lost.
        differs = old.rows == plan.leaving.row
    elif plan.entering:
        differs = np.zeros(len(old), bool)
    else:
        differs = (memory != unite(list(plan.after.values())).memory_or_zeros()).any(axis=1)
    return pack_rows(old.rows[differs]), pack_memory(memory[differs])


def _true_labels(clusters: list[Cluster]) -> list[list[int]]:
    return [[label for label in cluster.truth or () if label != UNAUDITED] for cluster in clusters]


def _free_row(view: View, plan: Plan, leaving: Member, number: int) -> None:
    (features,) = view.features([leaving.row])
    view.items[leaving.row] = None
    view.not_in_tree[leaving.row] = False
    if plan.erases:
        _erase_replaced_features(view, features)
    else:
        view.replaced_features[number] = features
    if not plan.entering:  # The item is gone, and has not merely changed its row.
        view.owners.entries[leaving.item] = None
        _count_item(view, leaving, -1)


def _fill_row(view: View, plan: Plan, newcomer: Member, features: Item, number: int) -> None:
    view.items[newcomer.row] = replace(features, replaced_in=number) if plan.leaving else features
    if plan.undoes is None:  # An undo gives the item the row that it had before.
        view.rows.take()
    tree = view.collection.tree
    view.not_in_tree[newcomer.row] = tree is None or tree.locate(np.array([newcomer.row])) is None
    if not plan.leaving:
        _count_item(view, newcomer, +1)


def _erase_replaced_features(view: View, features: Item) -> None:
    """Erase an item's earlier features. Each set of features says where the one before is kept."""
    while features.replaced_in and (earlier := view.replaced_features[features.replaced_in]):
        view.replaced_features[features.replaced_in] = None
        features = earlier


def _count_item(view: View, item: Member, change: int) -> None:
    """Account for an item that comes or goes, which changes its true cluster's size."""
    view.totals["items"] += change
    if item.truth != UNAUDITED:
        old = view.truth_sizes[item.truth] or 0
        new = view.truth_sizes[item.truth] = old + change
        if new < 0:
            raise Inconsistent(f"item {quoted(item.item)} is not counted in its true cluster")
        view.totals["pairs"] += new * new - old * old
        view.totals["under"] -= bool(new) - bool(old)
