"""Making one edit: applying a plan to the clusters, decisions, items, totals and history."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np

from clustermend.models.group import Group, unite
from clustermend_worker.engine.apply.audited_errors import change_in_errors
from clustermend_worker.engine.apply.clusters import rewrite_clusters
from clustermend_worker.engine.apply.decisions import check_overruling, review_decisions
from clustermend_worker.engine.apply.items import store_item
from clustermend_worker.engine.plan.types import (
    AddPlan,
    ErasePlan,
    Insertion,
    Plan,
    Refusal,
    RegroupPlan,
    RemovePlan,
    UndoPlan,
)
from clustermend_worker.engine.read.state import BatchState
from clustermend_worker.store.arrays import group_of, pack_memory, pack_rows
from clustermend_worker.store.layout import Cluster, ClusterDelta, EditRecord, Origin
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import type_of


def apply_plan(
    state: BatchState, plan: Plan, submission: Submission, confirmed_items: Sequence[str] = ()
) -> EditRecord | Refusal:
    """Make an edit and return its history entry, or refuse it and leave the state as it was.

    `confirmed_items` are the items that the event names, if they are already as it asks.
    """
    event, event_type = submission.event, type_of(submission.event)
    number, now, collection = state.edit_numbers.next, state.now, state.collection
    sent = min(submission.sent or now, now)

    # 1. Work out the new records, and check the two limits that depend on them.
    clusters, deltas = rewrite_clusters(plan, number, now, collection.manifest.audited, event_type)
    if not event.confirm and (refusal := _check_max_moved(state, plan, deltas)):
        return refusal
    clusters, decisions = review_decisions(state, plan, clusters, deltas, submission, sent)
    if refusal := check_overruling(collection.settings, event, decisions.overruled, plan.before):
        return refusal

    # 2. Write them to the state. From here on the edit is made.
    state.edit_numbers.take()
    _store_clusters(state, clusters, deltas)
    decisions.store(state, number)
    if not isinstance(plan, RegroupPlan):
        store_item(state, plan, number, sent)
    if isinstance(plan, AddPlan):
        state.hints += plan.hints
    if collection.manifest.audited:
        state.totals.update(change_in_errors(plan, clusters, deltas)._asdict())

    # 3. Add the history entry, with all that an undo will need.
    undone = plan.undone if isinstance(plan, UndoPlan) else None
    memory_rows, memory = _overwritten_memory(plan, clusters)
    edit = state.cache.history[number] = EditRecord(
        number=number,
        event=submission.id,
        source=submission.source,
        type=event_type,
        actor=None if event.actor is None else str(event.actor),
        time=now,
        sent=sent,
        model=collection.settings.model,
        follows_upstream=plan.origin is Origin.UPSTREAM,
        deltas=deltas,
        undoes=undone.event if undone else None,
        undone=undone.number if undone else 0,
        entered=plan.item_change.new if plan.item_change else None,
        left=plan.item_change.old if plan.item_change else None,
        memory_rows=memory_rows,
        memory=memory,
        stated=[decision.number for decision in decisions.stated],
        ended=[*decisions.withdrawn, *decisions.overruled],
        named=list(confirmed_items),
        trimmed=list(decisions.originals),
        emptied=[d.number for d in decisions.originals if decisions.rewritten[d.number] is None],
    )
    state.totals["history"] += 1
    return edit


def _check_max_moved(state: BatchState, plan: Plan, deltas: list[ClusterDelta]) -> Refusal | None:
    limit = state.collection.settings.max_moved
    if limit is None or (moved := sum(len(delta.gained) for delta in deltas)) <= limit:
        return None
    message = (
        f"the edit would move {moved} items, and max_moved is {limit}; "
        'send it again under a new id with "confirm": true'
    )
    return Refusal("rejected", "too_many_moved", message, plan.before)


def _store_clusters(state: BatchState, clusters: list[Cluster], deltas: list[ClusterDelta]) -> None:
    owners = state.cache.owners
    for cluster, delta in zip(clusters, deltas, strict=True):
        owners.clusters[cluster.id] = cluster
        owners.follow(delta)
        if delta.change != "updated" and not delta.is_decision_only:
            state.totals["clusters"] += 1 if delta.change == "created" else -1


def _overwritten_memory(plan: Plan, clusters: list[Cluster]) -> tuple[bytes, bytes]:
    """Return the rows whose memory in the model an edit changes, and that memory as it was.

    Nothing is kept for an erased item, and a new item overwrites nothing.
    """
    change = plan.item_change
    erases = isinstance(plan, ErasePlan) or (isinstance(plan, RemovePlan) and plan.erase)
    if erases or isinstance(change, Insertion):
        return b"", b""
    if not any(cluster.memory for cluster in (*plan.before, *clusters)):
        return b"", b""
    old_groups = [group_of(c) for c in plan.before if c.id not in plan.decision_only]
    if not old_groups:
        return b"", b""
    old = _as_one(old_groups)
    old_memory = old.memory_or_zeros()
    if change is not None:  # No model ran, so only the memory of the row that is freed is lost.
        changed = np.flatnonzero(old.rows == change.old.row)
    else:
        new = _as_one([group for id_, group in plan.after.items() if id_ not in plan.decision_only])
        differs = old_memory != new.memory_or_zeros()
        (changed,) = reduce(or_, differs.T).nonzero()  # This is quicker than any(axis=1).
    return pack_rows(old.rows[changed]), pack_memory(old_memory[changed])


def _as_one(groups: list[Group]) -> Group:
    return groups[0] if len(groups) == 1 else unite(groups)
