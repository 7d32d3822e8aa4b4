"""The cluster records that a plan leads to, and how each differs from the one before."""

from collections import Counter

from msgspec.structs import replace

from clustermend.decisions import witnesses
from clustermend.groups import Group
from clustermend.three_way import SETTLED, TRIMMED
from clustermend_worker.engine.plan import Plan
from clustermend_worker.store.arrays import pack_memory, pack_rows
from clustermend_worker.store.layout import Cluster, ClusterDelta


def rewrite_clusters(
    plan: Plan, number: int, now: int, audited: bool, kind: str = ""
) -> tuple[list[Cluster], list[ClusterDelta]]:
    """The new record and the delta of every id that edit `number`, of this kind, touches."""
    before = {cluster.id: (cluster, cluster.row_list()) for cluster in plan.before}
    name_of: dict[int, str] = {}
    truth_of: dict[int, int] = {}
    for cluster, rows in before.values():
        name_of.update(zip(rows, cluster.items, strict=True))
        if cluster.truth:
            truth_of.update(zip(rows, cluster.truth, strict=True))
    if plan.entering:
        newcomer, _ = plan.entering
        name_of[newcomer.row], truth_of[newcomer.row] = newcomer.item, newcomer.truth

    clusters, deltas = [], []
    for name in before | plan.after:
        old, old_rows = before.get(name) or (Cluster(id=name, version=0), [])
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
        rows = []
        if (group := plan.after.get(name)) is not None:
            rows = group.rows.tolist()
            new.pure, new.rows, new.memory = group.pure, pack_rows(group.rows), stored_memory(group)
            new.items = list(map(name_of.__getitem__, rows))
            new.truth = list(map(truth_of.__getitem__, rows)) if audited else None
        gained, lost = _difference(rows, old_rows), _difference(old_rows, rows)
        delta = ClusterDelta(
            cluster=name,
            version=new.version,
            change="retired" if not rows else "updated" if old_rows else "created",
            size=len(rows),
            pure=new.pure,
            was_pure=old.pure,
            was_corrected=old.corrected,
            previous_edit=old.edit,
            gained_rows=gained,
            gained=list(map(name_of.__getitem__, gained)),
            gained_truth=list(map(truth_of.__getitem__, gained)) if audited else None,
            lost_rows=lost,
            lost=list(map(name_of.__getitem__, lost)),
            successors=[],
        )
        if not old_rows or (lost and delta.moves()[1]):  # It is created, or an item has left it.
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
    if plan.entering or plan.leaving or plan.is_upstreams:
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
        is_quiet=True,
    )


def _difference(rows: list[int], others: list[int]) -> list[int]:
    return sorted(set(rows).difference(others)) if rows and others else rows


def _link_successors(clusters: list[Cluster], deltas: list[ClusterDelta]) -> None:
    """Point each retired id to the clusters that took its items, the largest share first."""
    owner: dict[str, str] = {}
    for cluster, delta in zip(clusters, deltas, strict=True):
        if delta.change == "retired" and not delta.is_quiet:
            owner = owner or {item: other.cluster for other in deltas for item in other.gained}
            takers = [owner[item] for item in delta.lost if item in owner]
            if len(set(takers)) > 1:
                cluster.successors = [name for name, _ in Counter(takers).most_common()]
            else:  # Usually one cluster takes all, and building a Counter is slow.
                cluster.successors = takers[:1]
            delta.successors = cluster.successors
            cluster.witnesses = witnesses(delta.lost) if takers else []
