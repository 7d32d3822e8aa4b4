"""Planning the `sync` event, which moves items as the upstream says, as far as decisions allow.

The command `clustermend sync` (in `admin/sync/`) compares the upstream's file with the collection,
and sends one such event for each set of items that should move together.
"""

import numpy as np

from clustermend.models.group import Group, unite
from clustermend.models.group_similarity import mean_similarities
from clustermend_worker.engine.plan.context import PlanContext
from clustermend_worker.engine.plan.types import AlreadyTrue, Refusal, RegroupPlan, Verdict
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.formatting import quoted
from clustermend_worker.store.arrays import group_of, unpack_rows
from clustermend_worker.store.layout import Cluster, Decision, Origin
from clustermend_worker.wire.events import Sync


def plan_sync(context: PlanContext, event: Sync) -> Verdict:
    """Plan to move items to a cluster of the items in `beside`, or to a new cluster.

    Items that have been removed since the event was made are passed over.
    """
    reader, items = context.reader, [*map(str, event.items)]
    sources = reader.clusters_holding(items)
    destinations = reader.clusters_holding([*map(str, event.beside)])
    for cluster in sources + destinations:
        if cluster.corrected_in != event.corrected.get(cluster.id, 0):
            message = f"a person has corrected cluster {quoted(cluster.id)} since"
            return Refusal("stale", "changed_since", message, [cluster])
    if event.beside and not destinations:
        return Refusal("stale", "changed_since", "the items that these were to join are gone")

    named = set(items)
    target = _most_similar(reader, sources, named, destinations) if destinations else None
    target_id = target.id if target else next(context.new_ids())
    targets = [target] if target else []
    sources = [cluster for cluster in sources if cluster is not target]
    wanted = {item for cluster in sources for item in cluster.items if item in named}
    moving, kept = _allowed_by_decisions(reader, wanted, sources + targets, target_id)
    sources = [cluster for cluster in sources if not moving.isdisjoint(cluster.items)]

    is_one_whole_cluster = len(sources) == 1 and len(moving) == len(sources[0].items)
    if not moving or (target is None and is_one_whole_cluster):
        message = "the items stay where people want them" if kept else "the items are there"
        return AlreadyTrue("already_there", message, kept=kept)

    after: dict[str, Group] = {}
    joining = [group_of(cluster) for cluster in targets]
    for cluster in sources:
        members = group_of(cluster)
        leaves = np.array([item in moving for item in cluster.items])
        joining.append(members.take(leaves))
        if not leaves.all():
            after[cluster.id] = members.take(~leaves, pure=members.pure)
    after[target_id] = unite(joining)
    return RegroupPlan(origin=Origin.UPSTREAM, before=targets + sources, after=after, kept=kept)


def _most_similar(
    reader: Reader, sources: list[Cluster], items: set[str], destinations: list[Cluster]
) -> Cluster:
    """Return the destination that is most like the items which are in none of the destinations."""
    destination_ids = {cluster.id for cluster in destinations}
    outside = (cluster.row_by_item() for cluster in sources if cluster.id not in destination_ids)
    rows = [row for row_of in outside for item, row in row_of.items() if item in items]
    if len(destinations) == 1 or not rows:
        return destinations[0]
    groups = [np.array(sorted(rows)), *(unpack_rows(cluster.rows) for cluster in destinations)]
    means = mean_similarities(groups, reader.evidence)
    return destinations[0 if means is None else int(means[0, 1:].argmax())]


def _allowed_by_decisions(
    reader: Reader, wanted: set[str], clusters: list[Cluster], target_id: str
) -> tuple[set[str], list[Decision]]:
    """Return the items that may move to the target, and the decisions that hold the others back.

    All items of a decision that the move would break stay. That may in turn break another decision,
    so the check is repeated until none is broken.
    """
    moving, kept = set(wanted), list[Decision]()
    unchecked = list(reader.decisions_about(clusters).values())
    if not unchecked:
        return moving, kept
    before = {item: cluster.id for cluster in clusters for item in cluster.items}
    while True:
        after = before | dict.fromkeys(moving, target_id)
        broken = [d for d in unchecked if not d.statement.survives_automatic_change(before, after)]
        if not broken:
            return moving, kept
        for decision in broken:
            moving.difference_update(decision.statement.members())
            unchecked.remove(decision)
        kept += broken
