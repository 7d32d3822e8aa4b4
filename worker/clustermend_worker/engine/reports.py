"""Users' reports: is one still current, and what does the model make of it?"""

from clustermend.arrays import Pair
from clustermend.groups import Group
from clustermend_worker.engine.naming import name_parts
from clustermend_worker.engine.plan import Plan, Refusal
from clustermend_worker.engine.view import View
from clustermend_worker.store.layout import Cluster
from clustermend_worker.terminal import quoted
from clustermend_worker.wire.events import Event, Id, Merge, Split


def check_versions(view: View, event: Event) -> None:
    """Refuse an event whose sender saw versions that are out of date."""
    for name, seen in (event.versions or {}).items():
        cluster = view.cluster(name)
        if cluster.version != seen:
            message = f"cluster {quoted(name)} is at version {cluster.version}, not {seen}"
            raise Refusal("stale", "version_changed", message, [cluster])


def plan_split(view: View, event: Split) -> Plan:
    _check_guarded(view, event)
    apart = None
    if event.items is None:
        cluster = view.cluster(str(event.cluster))
        if not cluster.items:
            raise Refusal("stale", "retired", f"cluster {quoted(cluster.id)} is retired", [cluster])
    else:
        (cluster, *others), apart = _locate(view, event.items)
        if others:
            raise _already(view, "apart", [cluster, *others], apart)
    check_versions(view, event)
    if event.time is not None and event.time.timestamp() * 1000 < cluster.lost_at:
        message = f"cluster {quoted(cluster.id)} has lost members since the report was made"
        raise Refusal("stale", "split_since", message, [cluster])
    if len(cluster.items) == 1:
        message = f"cluster {quoted(cluster.id)} has one item and cannot be split"
        raise Refusal("rejected", "single_item", message, [cluster])
    group = cluster.group()
    parts = view.collection.model.split(group, view.evidence, view.numbers.next, apart)
    return _plan(view, [cluster], [group], parts)


def plan_merge(view: View, event: Merge) -> Plan:
    _check_guarded(view, event)
    together = None
    if event.items is None:
        first, second = map(str, event.clusters or ())
        if first == second:
            message = f"cluster {quoted(first)} cannot be merged with itself"
            raise Refusal("rejected", "same_cluster", message, [view.cluster(first)])
        check_versions(view, event)
        clusters = [view.successor(first), view.successor(second)]
        if clusters[0] is clusters[1]:
            raise Refusal("noop", "already_together", "they are one cluster now", clusters[:1])
    else:
        clusters, together = _locate(view, event.items)
        if len(clusters) == 1:
            raise _already(view, "together", clusters, together)
        check_versions(view, event)
    model, (a, b) = view.collection.model, [cluster.group() for cluster in clusters]
    if event.force:
        parts = model.place([a, b], [], view.numbers.next)
    else:
        parts = model.merge(a, b, view.evidence, view.numbers.next, together)
    return _plan(view, clusters, [a, b], parts)


def _check_guarded(view: View, event: Split | Merge) -> None:
    if view.collection.settings.require_guard and not (event.versions or event.time or event.items):
        message = "this collection takes only reports that have `versions`, `time` or `items`"
        raise Refusal("rejected", "unguarded", message)


def _locate(view: View, items: list[Id]) -> tuple[list[Cluster], Pair]:
    first, second = map(str, items)
    if first == second:
        raise Refusal("rejected", "same_item", f"item {quoted(first)} is named twice")
    found = view.holders([first, second])
    a, b = (row for _, rows in found for row in rows)
    return [cluster for cluster, _ in found], (a, b)


def _already(view: View, how: str, clusters: list[Cluster], pair: Pair) -> Refusal:
    groups = [cluster.group() for cluster in clusters]
    learnt = view.collection.model.confirm(groups, pair, view.numbers.next)
    lessons = [
        (c, new) for c, old, new in zip(clusters, groups, learnt, strict=True) if new is not old
    ]
    return Refusal("noop", f"already_{how}", f"the items are {how}", clusters, lessons=lessons)


def _plan(view: View, clusters: list[Cluster], groups: list[Group], parts: list[Group]) -> Plan:
    old = [(cluster.id, group) for cluster, group in zip(clusters, groups, strict=True)]
    prefix = view.collection.manifest.id_prefix
    return Plan(clusters, name_parts(old, parts, prefix, view.numbers.next))
