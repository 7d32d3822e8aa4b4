"""The events in which people say how items belong: split, merge, move and the two keeps."""

from collections.abc import Sequence

import numpy as np

from clustermend.edits.reports import Editing, Regrouping
from clustermend_worker.engine.plan import guards
from clustermend_worker.engine.plan.types import Plan, Refusal, Verdict
from clustermend_worker.engine.read.view import View
from clustermend_worker.formatting import quoted
from clustermend_worker.store.arrays import ROW, group_of, unpack_rows
from clustermend_worker.store.layout import Cluster
from clustermend_worker.wire.events import Event, Id, KeepApart, KeepTogether, Merge, Move, Split

_ELSEWHERE = -1  # Stands for the row of an item in a cluster that the edit does not touch.


def plan_split(view: View, event: Split) -> Verdict:
    rows: list[int] = []
    if event.items is None:
        if isinstance(cluster := _one_cluster(view, event, str(event.cluster)), Refusal):
            return cluster
        clusters = divided = [cluster]
    else:
        if isinstance(holders := _holders(view, event.items), Refusal):
            return holders
        clusters, rows = [c for c, _ in holders], [row for _, some in holders for row in some]
        divided = [cluster for cluster, some in holders if len(some) > 1]
    if not divided:
        noop = Refusal("noop", "already_apart", "the items are apart", clusters)
        editing = _editing(view, clusters)
        return _plan(view, clusters, editing, editing.split(rows), noop)
    if refusal := guards.check_versions(view, event):
        return refusal
    for cluster in divided:
        if refusal := guards.check_no_loss(cluster, event):
            return refusal
        if len(cluster.items) == 1:
            message = f"cluster {quoted(cluster.id)} has one item and cannot be split"
            return Refusal("rejected", "single_item", message, [cluster])
    editing = _editing(view, clusters, for_the_model=True)
    return _plan(view, clusters, editing, editing.split(rows))


def plan_merge(view: View, event: Merge) -> Verdict:
    if event.items is None:
        if isinstance(clusters := _several_clusters(view, event, event.clusters or []), Refusal):
            return clusters
        if len(clusters) == 1:
            return Refusal("noop", "already_together", "they are one cluster now", clusters)
        rows, refusal = [], guards.check_not_redrawn(view, event, clusters)
    else:
        if isinstance(holders := _holders(view, event.items), Refusal):
            return holders
        clusters, rows = [c for c, _ in holders], [row for _, some in holders for row in some]
        if len(clusters) == 1:
            noop = Refusal("noop", "already_together", "the items are together", clusters)
            editing = _editing(view, clusters)
            return _plan(view, clusters, editing, editing.merge(rows), noop)
        refusal = guards.check_versions(view, event) or guards.check_not_moved(
            view, event, clusters, [*map(str, event.items)]
        )
    if event.force:
        refusal = refusal or guards.check_no_gain(view, event, clusters, by_adds_too=False)
    into = None if event.into is None else _heir(view, str(event.into), clusters)
    if refusal is not None:
        return refusal
    if isinstance(into, Refusal):
        return into
    editing = _editing(view, clusters, for_the_model=not event.force)
    merged = editing.force_merge(into) if event.force else editing.merge(rows, into)
    return _plan(view, clusters, editing, merged)


def plan_move(view: View, event: Move) -> Verdict:
    items = [*map(str, event.items)]
    if isinstance(holders := view.holders(items), Refusal):
        return holders
    target = None if event.to is None else view.live_cluster(str(event.to))
    if isinstance(target, Refusal):
        return target
    targets, sources = [target] if target else [], [c for c, _ in holders if c is not target]
    editing = _editing(view, clusters := targets + sources)
    moved = editing.move({c.id: rows for c, rows in holders}, target.id if target else None)
    if not moved.gained:
        noop = Refusal("noop", "already_there", "the items are there", clusters)
        return _plan(view, clusters, editing, moved, noop)
    return (
        guards.check_versions(view, event)
        or guards.check_not_moved(view, event, sources, items)
        or guards.check_not_redrawn(view, event, targets)
        or _plan(view, clusters, editing, moved)
    )


def plan_keep_together(view: View, event: KeepTogether) -> Verdict:
    if isinstance(cluster := _one_cluster(view, event, str(event.cluster)), Refusal):
        return cluster
    if refusal := guards.check_versions(view, event) or guards.check_no_gain(
        view, event, [cluster], by_adds_too=True
    ):
        return refusal
    if len(cluster.items) == 1:
        return Refusal("noop", "already_together", "the cluster has one item", [cluster])
    editing = _editing(view, [cluster])
    return _plan(view, [cluster], editing, editing.keep_together())


def plan_keep_apart(view: View, event: KeepApart) -> Verdict:
    if isinstance(clusters := _several_clusters(view, event, event.clusters), Refusal):
        return clusters
    if refusal := guards.check_not_redrawn(view, event, clusters):
        return refusal
    if len(clusters) < len(set(map(str, event.clusters))):
        message = "two of these ids lead to one cluster now; split it, or undo their merge"
        return Refusal("stale", "retired", message, clusters)
    editing = _editing(view, clusters)
    return _plan(view, clusters, editing, editing.keep_apart())


def _one_cluster(view: View, event: Event, name: str) -> Cluster | Refusal:
    """A report on one cluster's members does not follow a retired id."""
    cluster = guards.check_has_guard(view, event, [name]) or view.cluster(name)
    if isinstance(cluster, Cluster) and not cluster.items:
        return Refusal("stale", "retired", f"cluster {quoted(name)} is retired", [cluster])
    return cluster


def _several_clusters(view: View, event: Event, ids: Sequence[Id]) -> list[Cluster] | Refusal:
    """The distinct live clusters that the ids lead to, if the event's versions are right."""
    names = [*dict.fromkeys(map(str, ids))]
    if refusal := guards.check_has_guard(view, event, names):
        return refusal
    if len(names) == 1:
        if isinstance(cluster := view.cluster(names[0]), Refusal):
            return cluster
        message = f"cluster {quoted(cluster.id)} is named twice, and no other"
        return Refusal("rejected", "same_cluster", message, [cluster])
    if refusal := guards.check_versions(view, event):
        return refusal
    clusters = {}
    for name in names:
        if isinstance(cluster := view.live_cluster(name), Refusal):
            return cluster
        clusters[cluster.id] = cluster
    return list(clusters.values())


def _holders(view: View, ids: Sequence[Id]) -> list[tuple[Cluster, list[int]]] | Refusal:
    if len(items := [*dict.fromkeys(map(str, ids))]) == 1:
        return Refusal("rejected", "same_item", f"item {quoted(items[0])} is named twice")
    return view.holders(items)


def _heir(view: View, into: str, clusters: list[Cluster]) -> str | Refusal:
    if isinstance(heir := view.live_cluster(into), Refusal):
        return heir
    if all(cluster.id != heir.id for cluster in clusters):
        message = f"`into` must be one of the clusters that are merged, and {quoted(into)} is not"
        return Refusal("rejected", "wrong_into", message, clusters)
    return heir.id


def _editing(view: View, clusters: list[Cluster], *, for_the_model: bool = False) -> Editing[str]:
    model, decisions = view.collection.model, {}
    if for_the_model and model.obeys_decisions and (about := view.decisions_about(clusters)):
        row_of = {item: row for c in clusters for item, row in c.row_by_item().items()}
        decisions = {
            number: decision.statement.renamed(lambda item: row_of.get(item, _ELSEWHERE))
            for number, decision in about.items()
        }
    before = {cluster.id: group_of(cluster) for cluster in clusters}
    return Editing(model, view.evidence, view.edit_numbers.next, before, decisions, view.new_ids())


def _plan(
    view: View,
    clusters: list[Cluster],
    editing: Editing[str],
    after: Regrouping[str],
    noop: Refusal | None = None,
) -> Verdict:
    plan = Plan(clusters, after.groups, noop=noop)
    if after.statement is None:
        if noop:
            return noop
    else:
        item_in = _items_in(clusters, set(after.statement.members()))
        plan.statement = after.statement.renamed(item_in.__getitem__)
        plan.quiet = {name for name, old in editing.before.items() if after.groups.get(name) is old}
    if after.kept:
        plan.kept = [decision for decision in view.decisions.get_all(after.kept) if decision]
    return plan


def _items_in(clusters: list[Cluster], rows: set[int]) -> dict[int, str]:
    """The ids of these rows, and maybe of others. A large cluster is searched, not listed."""
    found, wanted = dict[int, str](), np.array([*rows], ROW)
    for cluster in clusters:
        if len(cluster.items) <= len(wanted):
            found.update(zip(cluster.row_list(), cluster.items, strict=True))
            continue
        own = unpack_rows(cluster.rows)
        places = own.searchsorted(wanted).clip(max=len(own) - 1)
        found |= {own.item(at): cluster.items[at] for at in places.tolist()}
    return found
