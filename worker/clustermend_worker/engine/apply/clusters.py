"""The cluster records that a plan leads to, and the deltas that say how each has changed."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from msgspec.structs import replace

from clustermend.decisions import sample_members
from clustermend.edits.sync import ADJUSTED, MADE_BY_PEOPLE
from clustermend.models.group import Group
from clustermend_worker.engine.apply.members import Splice
from clustermend_worker.engine.plan.types import Plan, UndoPlan
from clustermend_worker.store.arrays import pack_memory, pack_rows, unpack_rows
from clustermend_worker.store.layout import Cluster, ClusterDelta, Origin

_NO_MEMBERS = Group(unpack_rows(b""))


def rewrite_clusters(
    plan: Plan, number: int, now: int, audited: bool, event_type: str
) -> tuple[list[Cluster], list[ClusterDelta]]:
    """Return the new record and the delta of each id that a plan touches, in the same order.

    `number` and `now` are the edit's. With `audited`, the members' true labels are kept up too.
    The records still list their old decisions, and no held reports: later steps see to those.
    """
    before = {cluster.id: cluster for cluster in plan.before}
    before |= {id_: Cluster(id=id_, version=0) for id_ in plan.after if id_ not in before}

    # A plan gives only rows. So first collect the id and the true label in each row that leaves a
    # cluster or is newly filled, for the cluster that the row comes to.
    losses: dict[str, tuple[Splice, list[int], list[str]]] = {}
    item_in_row: dict[int, str] = {}
    truth_in_row: dict[int, int] = {}
    for id_, old in before.items():
        if id_ in plan.decision_only:
            continue
        old_rows = unpack_rows(old.rows)
        splice = Splice.between(old_rows, plan.after.get(id_, _NO_MEMBERS).rows)
        lost_rows, lost = _pick(old_rows.data, splice.removed), _pick(old.items, splice.removed)
        losses[id_] = splice, lost_rows, lost
        item_in_row.update(zip(lost_rows, lost, strict=True))
        if old.truth:
            truth_in_row.update(zip(lost_rows, _pick(old.truth, splice.removed), strict=True))
    if plan.item_change is not None and (newcomer := plan.item_change.new) is not None:
        item_in_row[newcomer.row] = newcomer.item
        truth_in_row[newcomer.row] = newcomer.truth

    clusters, deltas = [], []
    for id_, old in before.items():
        if id_ in plan.decision_only:
            clusters.append(replace(old, stamp=number, edit=number))
            deltas.append(_decision_only_delta(old))
            continue
        group = plan.after.get(id_, _NO_MEMBERS)
        splice, lost_rows, lost = losses[id_]
        gained_rows = _pick(group.rows.data, splice.inserted)
        gained = _pick(item_in_row, gained_rows)
        gained_truth = _pick(truth_in_row, gained_rows) if audited else None
        items = splice.apply(old.items, gained)
        delta = ClusterDelta(
            cluster=id_,
            version=old.version + 1,
            change=("updated" if old.items else "created") if items else "retired",
            size=len(items),
            pure=group.pure,
            was_pure=old.pure,
            was_corrected=old.corrected,
            previous_edit=old.edit,
            gained_rows=gained_rows,
            gained=gained,
            gained_truth=gained_truth,
            lost_rows=lost_rows,
            lost=lost,
            successors=[],
        )
        truth = None
        if items and gained_truth is not None:
            truth = splice.apply(old.truth or [], gained_truth)
        is_created_or_cut = not old.items or (lost and delta.moves()[1])
        corrected, corrected_in = _correction_level(plan, old, event_type, number)
        new = Cluster(
            id=id_,
            version=delta.version,
            stamp=number,
            edit=number,
            lost_at=now if is_created_or_cut else old.lost_at,
            pure=group.pure,
            from_split=event_type == "split",
            rows=pack_rows(group.rows),
            items=items,
            truth=truth,
            memory=_packed_memory(group),
            decisions=old.decisions,
            corrected=corrected,
            corrected_in=corrected_in,
        )
        clusters.append(new)
        deltas.append(delta)
    _link_successors(clusters, deltas)
    return clusters, deltas


def _packed_memory(group: Group) -> bytes | None:
    """Return a group's memory as a cluster's record holds it. Blank memory takes no room."""
    return None if group.memory is None or not group.memory.any() else pack_memory(group.memory)


def _correction_level(plan: Plan, old: Cluster, event_type: str, number: int) -> tuple[int, int]:
    """Return a cluster's `corrected` and `corrected_in` after an edit. Later syncs go by them."""
    if plan.origin is not Origin.PERSON:
        return old.corrected, old.corrected_in
    if isinstance(plan, UndoPlan):
        return next(d.was_corrected for d in plan.undone.deltas if d.cluster == old.id), number
    if event_type == "merge" or not old.items:
        return MADE_BY_PEOPLE, number
    return max(old.corrected, ADJUSTED), number


def _decision_only_delta(cluster: Cluster) -> ClusterDelta:
    return ClusterDelta(
        cluster=cluster.id,
        version=cluster.version,
        change="updated" if cluster.items else "retired",
        size=len(cluster.items),
        pure=cluster.pure,
        was_pure=cluster.pure,
        previous_edit=cluster.edit,
        gained_rows=[],
        gained=[],
        gained_truth=None,
        lost_rows=[],
        lost=[],
        successors=cluster.successors,
        is_decision_only=True,
    )


def _link_successors(clusters: list[Cluster], deltas: list[ClusterDelta]) -> None:
    """Replace the record and the delta of each newly retired id by ones that say where it leads.

    Its successors are the clusters that took its items, the one that took the most first.
    """
    taken_by: dict[str, str] = {}
    for at, delta in enumerate(deltas):
        if delta.change != "retired" or delta.is_decision_only:
            continue
        taken_by = taken_by or {item: other.cluster for other in deltas for item in other.gained}
        takers = [taken_by[item] for item in delta.lost if item in taken_by]
        if not takers:
            continue
        if len(set(takers)) > 1:
            successors = [cluster_id for cluster_id, _ in Counter(takers).most_common()]
        else:  # Usually one cluster takes all of them, and building a Counter is slow.
            successors = takers[:1]
        deltas[at] = replace(delta, successors=successors)
        clusters[at] = replace(
            clusters[at], successors=successors, member_sample=sample_members(delta.lost)
        )


def _pick(values: Any, keys: Iterable[int]) -> list[Any]:
    """Return `values[key]` for each key."""
    return [values[key] for key in keys]
