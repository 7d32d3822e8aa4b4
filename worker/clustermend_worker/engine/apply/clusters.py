"""The cluster records that a plan leads to, and how each differs from the one before."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from msgspec.structs import replace

from clustermend.decisions import witnesses
from clustermend.edits.sync import SETTLED, TRIMMED
from clustermend.models.group import Group
from clustermend_worker.engine.apply.members import Splice
from clustermend_worker.engine.plan.types import Plan
from clustermend_worker.store.arrays import pack_memory, pack_rows, unpack_rows
from clustermend_worker.store.layout import Cluster, ClusterDelta

_NOBODY = unpack_rows(b"")


def rewrite_clusters(
    plan: Plan, number: int, now: int, audited: bool, kind: str = ""
) -> tuple[list[Cluster], list[ClusterDelta]]:
    """The new record and the delta of every id that edit `number`, of this kind, touches.

    Without `kind`, only the deltas are right.
    """
    before = {cluster.id: cluster for cluster in plan.before}
    before |= {name: Cluster(id=name, version=0) for name in plan.after if name not in before}
    rows_after = {name: group.rows for name, group in plan.after.items()}
    # First all that leave, as an item may come to a cluster that is earlier in the list.
    changes: dict[str, tuple[Splice, list[int], list[str]]] = {}
    name_of: dict[int, str] = {}
    truth_of: dict[int, int] = {}
    for name, old in before.items():
        if name not in plan.quiet:
            rows = unpack_rows(old.rows)
            splice = Splice.between(rows, rows_after.get(name, _NOBODY))
            lost_rows, lost = _at(rows.data, splice.gone), _at(old.items, splice.gone)
            changes[name] = splice, lost_rows, lost
            name_of.update(zip(lost_rows, lost, strict=True))
            if old.truth:
                truth_of.update(zip(lost_rows, _at(old.truth, splice.gone), strict=True))
    if plan.entering:
        newcomer, _ = plan.entering
        name_of[newcomer.row], truth_of[newcomer.row] = newcomer.item, newcomer.truth

    clusters, deltas = [], []
    for name, old in before.items():
        if name in plan.quiet:
            clusters.append(replace(old, stamp=number, edit=number))
            deltas.append(_quiet_delta(old))
            continue
        new = Cluster(
            id=name,
            version=old.version + 1,
            stamp=number,
            edit=number,
            lost_at=old.lost_at,
            from_split=kind == "split",
            decisions=old.decisions,
        )
        new.corrected, new.corrected_in = _correction(plan, old, kind, number)
        splice, lost_rows, lost = changes[name]
        gained_rows = _at(rows_after.get(name, _NOBODY).data, splice.come)
        gained = _at(name_of, gained_rows)
        gained_truth = _at(truth_of, gained_rows) if audited else None
        if (group := plan.after.get(name)) is not None:
            new.pure, new.rows, new.memory = group.pure, pack_rows(group.rows), stored_memory(group)
            new.items = splice.of(old.items, gained)
            new.truth = None if gained_truth is None else splice.of(old.truth or [], gained_truth)
        delta = ClusterDelta(
            cluster=name,
            version=new.version,
            change="retired" if not new.items else "updated" if old.items else "created",
            size=len(new.items),
            pure=new.pure,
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
        if not old.items or (lost and delta.moves()[1]):  # It is created, or an item has left it.
            new.lost_at = now
        clusters.append(new)
        deltas.append(delta)
    _link_successors(clusters, deltas)
    return clusters, deltas


def stored_memory(group: Group) -> bytes | None:
    """A group's memory as a cluster's record holds it. Blank memory takes no room."""
    return None if group.memory is None or not group.memory.any() else pack_memory(group.memory)


def _correction(plan: Plan, old: Cluster, kind: str, number: int) -> tuple[int, int]:
    """A cluster's `corrected` and `corrected_in` after an edit."""
    if plan.entering or plan.leaving or plan.follows_upstream:
        return old.corrected, old.corrected_in
    if plan.undoes is not None:
        return next(d.was_corrected for d in plan.undoes.deltas if d.cluster == old.id), number
    return SETTLED if kind == "merge" or not old.items else max(old.corrected, TRIMMED), number


def _quiet_delta(cluster: Cluster) -> ClusterDelta:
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


def _at(values: Any, places: Iterable[int]) -> list[Any]:
    return list(map(values.__getitem__, places))


def _link_successors(clusters: list[Cluster], deltas: list[ClusterDelta]) -> None:
    """Point each retired id to the clusters that took its items, the largest share first."""
    owner: dict[str, str] = {}
    for cluster, delta in zip(clusters, deltas, strict=True):
        if delta.change == "retired" and not delta.is_decision_only:
            owner = owner or {item: other.cluster for other in deltas for item in other.gained}
            takers = [owner[item] for item in delta.lost if item in owner]
            if len(set(takers)) > 1:
                cluster.successors = [name for name, _ in Counter(takers).most_common()]
            else:  # Usually one cluster takes all, and building a Counter is slow.
                cluster.successors = takers[:1]
            delta.successors = cluster.successors
            cluster.witnesses = witnesses(delta.lost) if takers else []
