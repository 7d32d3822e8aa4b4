"""Planning the events in which people say how items belong: split, merge, move and the two keeps.

Each planner finds the event's clusters and checks its guards. `clustermend.edits.reports`, which
the library uses too, then works out the new clusters, and `_to_plan` makes a plan of them.
"""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from clustermend.edits.reports import Editing, Regrouping
from clustermend_worker.engine.plan import guards
from clustermend_worker.engine.plan.context import PlanContext
from clustermend_worker.engine.plan.lookup import find_cluster, find_items, find_live_cluster
from clustermend_worker.engine.plan.types import AlreadyTrue, Refusal, RegroupPlan, Verdict
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.formatting import quoted
from clustermend_worker.store.arrays import ROW, group_of, unpack_rows
from clustermend_worker.store.layout import Cluster, Origin
from clustermend_worker.wire.events import Event, Id, KeepApart, KeepTogether, Merge, Move, Split

_ELSEWHERE = -1  # This stands for the row of an item in a cluster that the edit does not touch.


def plan_split(context: PlanContext, event: Split) -> Verdict:
    """Plan to divide a cluster, or to separate the named items from each other."""
    reader = context.reader
    rows: list[int] = []
    if event.items is None:
        cluster = _one_cluster(context, event, str(event.cluster))
        if isinstance(cluster, Refusal):
            return cluster
        clusters = to_divide = [cluster]
    else:
        holders = _several_items(reader, event.items)
        if isinstance(holders, Refusal):
            return holders
        clusters = [cluster for cluster, _ in holders]
        rows = [row for _, named_rows in holders for row in named_rows]
        to_divide = [cluster for cluster, named_rows in holders if len(named_rows) > 1]
    if not to_divide:
        editing = _editing(context, clusters)
        plan = _to_plan(reader, clusters, editing, editing.split(rows))
        return _confirming(AlreadyTrue("already_apart", "the items are apart", clusters), plan)

    if refusal := guards.check_versions(reader, event):
        return refusal
    for cluster in to_divide:
        if refusal := guards.check_no_loss(cluster, event):
            return refusal
        if len(cluster.items) == 1:
            message = f"cluster {quoted(cluster.id)} has one item and cannot be split"
            return Refusal("rejected", "single_item", message, [cluster])
    editing = _editing(context, clusters, with_decisions=True)
    return _to_plan(reader, clusters, editing, editing.split(rows))


def plan_merge(context: PlanContext, event: Merge) -> Verdict:
    """Plan to merge clusters, or to bring the named items together."""
    reader = context.reader
    rows: list[int] = []
    if event.items is None:
        clusters = _several_clusters(context, event, event.clusters or [])
        if isinstance(clusters, Refusal):
            return clusters
        if len(clusters) == 1:
            return AlreadyTrue("already_together", "they are one cluster now", clusters)
        refusal = guards.check_not_redrawn(reader, event, clusters)
    else:
        holders = _several_items(reader, event.items)
        if isinstance(holders, Refusal):
            return holders
        clusters = [cluster for cluster, _ in holders]
        rows = [row for _, named_rows in holders for row in named_rows]
        if len(clusters) == 1:
            editing = _editing(context, clusters)
            plan = _to_plan(reader, clusters, editing, editing.merge(rows))
            together = AlreadyTrue("already_together", "the items are together", clusters)
            return _confirming(together, plan)
        refusal = guards.check_versions(reader, event) or guards.check_not_moved(
            reader, event, clusters, [*map(str, event.items)]
        )
    if event.force:
        refusal = refusal or guards.check_no_gain(reader, event, clusters, only_corrections=True)
    if refusal is not None:
        return refusal

    into = None if event.into is None else _surviving_id(reader, str(event.into), clusters)
    if isinstance(into, Refusal):
        return into
    editing = _editing(context, clusters, with_decisions=not event.force)
    merged = editing.force_merge(into) if event.force else editing.merge(rows, into)
    return _to_plan(reader, clusters, editing, merged)


def plan_move(context: PlanContext, event: Move) -> Verdict:
    """Plan to put exactly the named items in a given cluster, or in a new one."""
    reader, items = context.reader, [*map(str, event.items)]
    holders = find_items(reader, items)
    if isinstance(holders, Refusal):
        return holders
    target = None if event.to is None else find_live_cluster(reader, str(event.to))
    if isinstance(target, Refusal):
        return target
    targets = [target] if target else []
    sources = [cluster for cluster, _ in holders if cluster is not target]
    clusters = targets + sources

    editing = _editing(context, clusters)
    moved = editing.move({c.id: rows for c, rows in holders}, target.id if target else None)
    if not moved.gained:
        plan = _to_plan(reader, clusters, editing, moved)
        return _confirming(AlreadyTrue("already_there", "the items are there", clusters), plan)
    return (
        guards.check_versions(reader, event)
        or guards.check_not_moved(reader, event, sources, items)
        or guards.check_not_redrawn(reader, event, targets)
        or _to_plan(reader, clusters, editing, moved)
    )


def plan_keep_together(context: PlanContext, event: KeepTogether) -> Verdict:
    """Plan the decision that a cluster's present members belong together."""
    reader = context.reader
    cluster = _one_cluster(context, event, str(event.cluster))
    if isinstance(cluster, Refusal):
        return cluster
    refusal = guards.check_versions(reader, event) or guards.check_no_gain(
        reader, event, [cluster], only_corrections=False
    )
    if refusal is not None:
        return refusal
    if len(cluster.items) == 1:
        return AlreadyTrue("already_together", "the cluster has one item", [cluster])
    editing = _editing(context, [cluster])
    return _to_plan(reader, [cluster], editing, editing.keep_together())


def plan_keep_apart(context: PlanContext, event: KeepApart) -> Verdict:
    """Plan the decision that some clusters are different things."""
    reader = context.reader
    clusters = _several_clusters(context, event, event.clusters)
    if isinstance(clusters, Refusal):
        return clusters
    if refusal := guards.check_not_redrawn(reader, event, clusters):
        return refusal
    if len(clusters) < len(set(map(str, event.clusters))):
        message = "two of these ids lead to one cluster now; split it, or undo their merge"
        return Refusal("stale", "retired", message, clusters)
    editing = _editing(context, clusters)
    return _to_plan(reader, clusters, editing, editing.keep_apart())


def _one_cluster(context: PlanContext, event: Event, cluster_id: str) -> Cluster | Refusal:
    """Return the cluster whose members a report is about.

    A retired id is not followed here, because its successor has other members than the sender saw.
    """
    if refusal := guards.check_has_guard(context, event, [cluster_id]):
        return refusal
    cluster = find_cluster(context.reader, cluster_id)
    if isinstance(cluster, Cluster) and not cluster.items:
        return Refusal("stale", "retired", f"cluster {quoted(cluster_id)} is retired", [cluster])
    return cluster


def _several_clusters(
    context: PlanContext, event: Event, ids: Sequence[Id]
) -> list[Cluster] | Refusal:
    """Return the distinct live clusters that the ids lead to, if the event's versions are right."""
    reader, cluster_ids = context.reader, [*dict.fromkeys(map(str, ids))]
    if refusal := guards.check_has_guard(context, event, cluster_ids):
        return refusal
    if len(cluster_ids) == 1:
        cluster = find_cluster(reader, cluster_ids[0])
        if isinstance(cluster, Refusal):
            return cluster
        message = f"cluster {quoted(cluster.id)} is named twice, and no other"
        return Refusal("rejected", "same_cluster", message, [cluster])
    if refusal := guards.check_versions(reader, event):
        return refusal
    clusters = {}
    for cluster_id in cluster_ids:
        cluster = find_live_cluster(reader, cluster_id)
        if isinstance(cluster, Refusal):
            return cluster
        clusters[cluster.id] = cluster
    return list(clusters.values())


def _several_items(reader: Reader, ids: Sequence[Id]) -> list[tuple[Cluster, list[int]]] | Refusal:
    """Return the clusters and the rows of the named items, of which there must be two or more."""
    items = [*dict.fromkeys(map(str, ids))]
    if len(items) == 1:
        return Refusal("rejected", "same_item", f"item {quoted(items[0])} is named twice")
    return find_items(reader, items)


def _surviving_id(reader: Reader, into: str, clusters: list[Cluster]) -> str | Refusal:
    """Return the id that a merge's `into` leads to, which must be one of the merged clusters."""
    survivor = find_live_cluster(reader, into)
    if isinstance(survivor, Refusal):
        return survivor
    if all(cluster.id != survivor.id for cluster in clusters):
        message = f"`into` must be one of the clusters that are merged, and {quoted(into)} is not"
        return Refusal("rejected", "wrong_into", message, clusters)
    return survivor.id


def _editing(
    context: PlanContext, clusters: list[Cluster], *, with_decisions: bool = False
) -> Editing[str]:
    """Set the core up to edit these clusters. The core works on rows, not on items' ids.

    Pass `with_decisions` if the model will choose what moves, and so should obey the decisions.
    """
    reader, model = context.reader, context.reader.collection.model
    statements = {}
    if with_decisions and model.obeys_decisions and (decisions := reader.decisions_about(clusters)):
        row_of = {item: row for c in clusters for item, row in c.row_by_item().items()}
        statements = {
            number: decision.statement.renamed(lambda item: row_of.get(item, _ELSEWHERE))
            for number, decision in decisions.items()
        }
    groups = {cluster.id: group_of(cluster) for cluster in clusters}
    new_ids = context.new_ids()
    return Editing(model, reader.evidence, context.edit_number, groups, statements, new_ids)


def _to_plan(
    reader: Reader, clusters: list[Cluster], editing: Editing[str], outcome: Regrouping[str]
) -> RegroupPlan:
    """Make a plan of what the core has worked out, with the decision in terms of items' ids."""
    statement, unchanged = None, set()
    if outcome.statement is not None:
        item_in_row = _items_in_rows(clusters, set(outcome.statement.members()))
        statement = outcome.statement.renamed(item_in_row.__getitem__)
        unchanged = {id_ for id_, old in editing.before.items() if outcome.groups.get(id_) is old}
    return RegroupPlan(
        origin=Origin.PERSON,
        before=clusters,
        after=outcome.groups,
        decision_only=unchanged,
        kept=[*filter(None, reader.decisions.get_all(outcome.kept))] if outcome.kept else (),
        statement=statement,
    )


def _confirming(verdict: AlreadyTrue, plan: RegroupPlan) -> AlreadyTrue:
    """Have a report that moves nothing still store its decision, if it makes one."""
    return verdict if plan.statement is None else replace(verdict, plan=plan)


def _items_in_rows(clusters: list[Cluster], rows: set[int]) -> dict[int, str]:
    """Return the id of the item in each of these rows, and maybe in some other rows.

    A cluster that is larger than the set of rows is searched for them, to save listing all of it.
    """
    item_in_row: dict[int, str] = {}
    wanted = np.array([*rows], ROW)
    for cluster in clusters:
        if len(cluster.items) <= len(wanted):
            item_in_row.update(zip(cluster.row_list(), cluster.items, strict=True))
            continue
        member_rows = unpack_rows(cluster.rows)
        places = member_rows.searchsorted(wanted).clip(max=len(member_rows) - 1)
        item_in_row |= {member_rows.item(at): cluster.items[at] for at in places.tolist()}
    return item_in_row
