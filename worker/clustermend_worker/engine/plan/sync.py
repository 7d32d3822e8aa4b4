"""The event that `sync` sends: items follow the upstream, as far as people's word lets them."""

import numpy as np

from clustermend.models.group import Group, unite
from clustermend.models.group_similarity import mean_similarities
from clustermend_worker.engine.plan.types import Plan, Refusal, Verdict
from clustermend_worker.engine.read.view import View
from clustermend_worker.formatting import quoted
from clustermend_worker.store.arrays import group_of, unpack_rows
from clustermend_worker.store.layout import Cluster, Decision
from clustermend_worker.wire.events import Sync


def plan_sync(view: View, event: Sync) -> Verdict:
    """Items that are gone are passed over."""
    items = {*map(str, event.items)}
    sources, hosts = view.homes([*map(str, event.items)]), view.homes([*map(str, event.beside)])
    for cluster in sources + hosts:
        if cluster.corrected_in != event.corrected.get(cluster.id, 0):
            message = f"a person has corrected cluster {quoted(cluster.id)} since"
            return Refusal("stale", "changed_since", message, [cluster])
    if event.beside and not hosts:
        return Refusal("stale", "changed_since", "the items that these were to join are gone")
    target = _likeliest(view, sources, items, hosts) if hosts else None
    sources = [cluster for cluster in sources if cluster is not target]
    name = target.id if target else next(view.new_ids())
    moving = {item for cluster in sources for item in cluster.items if item in items}
    kept = _hold_back(view, moving, sources, target, name)
    sources = [cluster for cluster in sources if not moving.isdisjoint(cluster.items)]
    if not moving or (
        target is None and len(sources) == 1 and len(moving) == len(sources[0].items)
    ):
        message = "the items stay where people want them" if kept else "the items are there"
        return Refusal("noop", "already_there", message, kept=kept)
    plan = Plan([*filter(None, [target]), *sources], {}, kept=kept, follows_upstream=True)
    joined: list[Group] = [group_of(target)] if target else []
    for cluster in sources:
        group, leaves = group_of(cluster), np.array([item in moving for item in cluster.items])
        joined.append(group.take(leaves))
        if not leaves.all():
            plan.after[cluster.id] = group.take(~leaves, pure=group.pure)
    plan.after[name] = unite(joined)
    return plan


def _likeliest(
    view: View, sources: list[Cluster], items: set[str], hosts: list[Cluster]
) -> Cluster:
    names = {host.id for host in hosts}
    others = (cluster.row_by_item() for cluster in sources if cluster.id not in names)
    rows = [row for row_of in others for item, row in row_of.items() if item in items]
    if len(hosts) == 1 or not rows:
        return hosts[0]
    parts = [np.array(sorted(rows)), *(unpack_rows(host.rows) for host in hosts)]
    means = mean_similarities(parts, view.evidence)
    return hosts[0 if means is None else int(means[0, 1:].argmax())]


def _hold_back(
    view: View, moving: set[str], sources: list[Cluster], target: Cluster | None, name: str
) -> list[Decision]:
    """Take the items of every decision that would suffer out of `moving`, and return those."""
    clusters, kept = [*sources, *filter(None, [target])], list[Decision]()
    if not (pending := list(view.decisions_about(clusters).values())):
        return []
    before = {item: cluster.id for cluster in clusters for item in cluster.items}
    while True:
        after = before | dict.fromkeys(moving, name)
        suffering = [d for d in pending if not d.statement.outlasts(before, after)]
        if not suffering:
            return kept
        for decision in suffering:
            moving.difference_update(decision.statement.members())
            pending.remove(decision)
        kept += suffering
