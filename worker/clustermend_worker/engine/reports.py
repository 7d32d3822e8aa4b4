"""Splits and merges: the events that say what is wrong, and leave it to the model what to do."""

from clustermend.arrays import Pair
from clustermend.edits import name_parts
from clustermend.groups import Group
from clustermend_worker.engine.guards import check_has_guard, check_time, check_versions
from clustermend_worker.engine.plan import Confirmation, Plan, Refusal, Verdict
from clustermend_worker.engine.view import View
from clustermend_worker.store.arrays import group_of
from clustermend_worker.store.layout import Cluster
from clustermend_worker.terminal import quoted
from clustermend_worker.wire.events import Merge, Split


def plan_split(view: View, event: Split) -> Verdict:
    if refusal := check_has_guard(view, event):
        return refusal
    if event.items is not None:
        return _report_on_items(view, event, *map(str, event.items))
    cluster = view.cluster(str(event.cluster))
    if isinstance(cluster, Refusal):
        return cluster
    if not cluster.items:
        return Refusal("stale", "retired", f"cluster {quoted(cluster.id)} is retired", [cluster])
    return _split(view, event, cluster)


def plan_merge(view: View, event: Merge) -> Verdict:
    if refusal := check_has_guard(view, event):
        return refusal
    if event.items is not None:
        return _report_on_items(view, event, *map(str, event.items))
    first, second = map(str, event.clusters or ())
    if first == second:
        if isinstance(cluster := view.cluster(first), Refusal):
            return cluster
        message = f"cluster {quoted(first)} cannot be merged with itself"
        return Refusal("rejected", "same_cluster", message, [cluster])
    if refusal := check_versions(view, event):
        return refusal
    if isinstance(a := view.live_cluster(first), Refusal):
        return a
    if isinstance(b := view.live_cluster(second), Refusal):
        return b
    if a is b:
        return Refusal("noop", "already_together", "they are one cluster now", [a])
    return _merge(view, event, [a, b])


def _report_on_items(view: View, event: Split | Merge, first: str, second: str) -> Verdict:
    if first == second:
        return Refusal("rejected", "same_item", f"item {quoted(first)} is named twice")
    holders = view.holders([first, second])
    if isinstance(holders, Refusal):
        return holders
    clusters = [cluster for cluster, _ in holders]
    a, b = (row for _, rows in holders for row in rows)
    if isinstance(event, Split) and len(clusters) == 1:
        return _split(view, event, clusters[0], apart=(a, b))
    if isinstance(event, Merge) and len(clusters) == 2:
        return check_versions(view, event) or _merge(view, event, clusters, together=(a, b))
    return _confirm(view, clusters, (a, b))


def _split(view: View, event: Split, cluster: Cluster, apart: Pair | None = None) -> Verdict:
    if refusal := check_versions(view, event) or check_time(cluster, event):
        return refusal
    if len(cluster.items) == 1:
        message = f"cluster {quoted(cluster.id)} has one item and cannot be split"
        return Refusal("rejected", "single_item", message, [cluster])
    group = group_of(cluster)
    parts = view.collection.model.split(group, view.evidence, view.edit_numbers.next, apart)
    return _plan(view, [cluster], [group], parts)


def _merge(view: View, event: Merge, clusters: list[Cluster], together: Pair | None = None) -> Plan:
    model, stamp = view.collection.model, view.edit_numbers.next
    a, b = map(group_of, clusters)
    if event.force:
        parts = model.force_merge([a, b], [], stamp)
    else:
        parts = model.merge(a, b, view.evidence, stamp, together)
    return _plan(view, clusters, [a, b], parts)


def _confirm(view: View, clusters: list[Cluster], pair: Pair) -> Confirmation:
    """The two items are already as the report wants them."""
    if len(clusters) == 1:
        answer = Refusal("noop", "already_together", "the items are together", clusters)
    else:
        answer = Refusal("noop", "already_apart", "the items are apart", clusters)
    groups = [group_of(cluster) for cluster in clusters]
    updated = view.collection.model.confirm(groups, pair, view.edit_numbers.next)
    each = zip(clusters, groups, updated, strict=True)
    return Confirmation(answer, [(cluster, new) for cluster, old, new in each if new is not old])


def _plan(view: View, clusters: list[Cluster], groups: list[Group], parts: list[Group]) -> Plan:
    before = {cluster.id: group for cluster, group in zip(clusters, groups, strict=True)}
    return Plan(clusters, name_parts(before, parts, view.new_ids()).groups)
