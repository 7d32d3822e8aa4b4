"""Finding the clusters and items that an event names, or the refusal if they cannot be found."""

from collections.abc import Sequence

from clustermend_worker.engine.plan.types import Refusal
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.errors import Inconsistent
from clustermend_worker.formatting import quoted
from clustermend_worker.store.layout import Cluster


def find_cluster(reader: Reader, cluster_id: str) -> Cluster | Refusal:
    """Return the cluster with this id, which may be retired."""
    cluster = reader.cluster(cluster_id)
    if cluster is None:
        return Refusal("rejected", "unknown_cluster", f"there is no cluster {quoted(cluster_id)}")
    return cluster


def find_live_cluster(reader: Reader, cluster_id: str) -> Cluster | Refusal:
    """Return the cluster with this id or, if the id is retired, the one that has most of its items.

    A retired id keeps a sample of its last members. If all of those are removed, its successors are
    followed instead.
    """
    cluster = find_cluster(reader, cluster_id)
    visited: set[str] = set()
    while isinstance(cluster, Cluster) and not cluster.items:
        if holders := reader.clusters_holding(cluster.member_sample):
            return holders[0]
        if not cluster.successors:
            message = f"cluster {quoted(cluster_id)} is retired, and its items are removed"
            return Refusal("stale", "retired", message, [cluster])
        if cluster.id in visited:
            raise Inconsistent(f"cluster {quoted(cluster.id)} is its own successor")
        visited.add(cluster.id)
        cluster = find_cluster(reader, cluster.successors[0])
    return cluster


def find_items(reader: Reader, items: Sequence[str]) -> list[tuple[Cluster, list[int]]] | Refusal:
    """Return each cluster that holds any of the items, with their rows. All of them must exist."""
    owners = reader.owner_entries.get_all(items)
    if None in owners:
        return unknown_item(items[owners.index(None)])
    return reader.holders(items)


def unknown_item(item: str) -> Refusal:
    return Refusal("rejected", "unknown_item", f"there is no item {quoted(item)}")
