"""Applying a plan to the view: to its clusters, decisions, features, totals and history."""

from collections import Counter
from functools import reduce
from operator import or_

import numpy as np

from clustermend.measures import Errors, error_change
from clustermend.models.group import Group, unite
from clustermend_worker.engine.apply.clusters import rewrite_clusters
from clustermend_worker.engine.apply.decisions import check_overruling, settle
from clustermend_worker.engine.apply.items import store_features
from clustermend_worker.engine.plan.types import Plan, Refusal
from clustermend_worker.engine.read.view import View
from clustermend_worker.store.arrays import group_of, pack_memory, pack_rows
from clustermend_worker.store.layout import (
    UNAUDITED,
    Cluster,
    ClusterDelta,
    EditRecord,
)
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import type_of


def apply_plan(view: View, plan: Plan, submission: Submission, now: int) -> EditRecord | Refusal:
    """Make the edit and return its history entry, or refuse it and leave the view as it was."""
    event, number = submission.event, view.edit_numbers.next
    audited = view.collection.manifest.audited
    clusters, deltas = rewrite_clusters(plan, number, now, audited, type_of(event))
    if not event.confirm and (refusal := _check_moved(view, plan, deltas)):
        return refusal
    sent = min(submission.sent or now, now)
    settlement = settle(view, plan, clusters, deltas, submission, sent)
    overruled = settlement.overruled
    if overruled and (refusal := check_overruling(view, event, overruled, plan.before)):
        return refusal
    view.edit_numbers.take()
    trimmed = settlement.as_they_were(view) if not (plan.entering or plan.erases) else []

    for cluster, delta in zip(clusters, deltas, strict=True):
        view.clusters[cluster.id] = cluster
        view.owners.follow(delta)
        if delta.change != "updated" and not delta.is_decision_only:
            view.totals["clusters"] += 1 if delta.change == "created" else -1
    if settlement.stated or settlement.trimmed or overruled or plan.withdraws:
        settlement.store(view, plan.withdraws, number)
    if plan.leaving or plan.entering or plan.erases:
        store_features(view, plan, number, sent)
    if audited:
        view.totals.update(_error_change(plan, clusters, deltas)._asdict())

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
        undone=plan.undoes.number if plan.undoes else 0,
        stated=[decision.number for decision in settlement.stated],
        ended=[*plan.withdraws, *overruled],
        named=submission.items if plan.noop else [],
        sent=sent,
        follows_upstream=plan.follows_upstream,
        trimmed=trimmed,
        emptied=[d.number for d in trimmed if settlement.trimmed[d.number] is None],
    )
    view.totals["history"] += 1
    view.hints += plan.hints
    return edit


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
    is_new = plan.entering and not plan.leaving
    if plan.erases or is_new or not any(cluster.memory for cluster in plan.before + clusters):
        return b"", b""
    if not (before := [cluster for cluster in plan.before if cluster.id not in plan.quiet]):
        return b"", b""
    old = _whole([group_of(cluster) for cluster in before])
    memory = old.memory_or_zeros()
    if plan.leaving:  # No model ran, so only the memory of the row that goes is lost.
        differs = np.flatnonzero(old.rows == plan.leaving.row)
    else:
        new = _whole([group for name, group in plan.after.items() if name not in plan.quiet])
        differs = reduce(or_, (memory != new.memory_or_zeros()).T).nonzero()[
            0
        ]  # Quicker than any().
    return pack_rows(old.rows[differs]), pack_memory(memory[differs])


def _whole(groups: list[Group]) -> Group:
    return groups[0] if len(groups) == 1 else unite(groups)


def _error_change(plan: Plan, clusters: list[Cluster], deltas: list[ClusterDelta]) -> Errors:
    """The change in the errors. Labels of which no item moved are lumped under None."""
    moved = {label for delta in deltas for label in delta.gained_truth or ()}
    moved |= {plan.leaving.truth} if plan.leaving else set()
    moved.discard(UNAUDITED)

    def labels(cluster: Cluster) -> dict[int | None, int]:
        truth = cluster.truth or []
        few = len(moved) < 3
        counts = {one: truth.count(one) for one in (*moved, UNAUDITED)} if few else Counter(truth)
        found: dict[int | None, int] = {one: n for one, n in counts.items() if n and one in moved}
        others = len(truth) - counts[UNAUDITED] - sum(found.values())
        return found | {None: others} if others else found

    return error_change(map(labels, plan.before), map(labels, clusters))
