"""Looking up clusters by id, by member or by size, and describing them for callers."""

from collections.abc import Sequence
from contextlib import suppress
from heapq import nsmallest

from clustermend.decisions import sample_members
from clustermend_worker.errors import Inconsistent, NotFound, UserError
from clustermend_worker.features.records import excerpt, representative
from clustermend_worker.formatting import quoted
from clustermend_worker.queries.answers import ClusterInfo
from clustermend_worker.store import items as item_store
from clustermend_worker.store.clusters import read_cluster, read_clusters, read_largest_clusters
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.layout import Cluster, Item
from clustermend_worker.store.owners import OwnerIndex
from clustermend_worker.store.snapshot import take_snapshot

# A look-up takes several reads, and starts again if an edit comes between them. After this many
# failures, the cause is taken to be damage and not a race.
_MAX_ATTEMPTS = 20
_MAX_RECORDS = 1000  # Bounds the records in a `ClusterInfo`, however large the cluster is.
_ALL_MEMBERS = slice(0, None)


def find_cluster(redis: Redis, head: Head, cluster_id: str) -> Cluster:
    """Return the live or retired cluster with this id, or raise NotFound."""
    cluster = read_cluster(redis, head.keys, to_valid_utf8(cluster_id))
    if cluster is None:
        raise NotFound(f"there is no cluster {quoted(cluster_id)} in collection {head.collection}")
    return cluster


def find_cluster_of_item(redis: Redis, head: Head, item: str) -> Cluster:
    """Return the cluster that holds an item, or raise NotFound."""
    clusters = find_clusters_of_items(redis, head, [to_valid_utf8(item)])
    if not clusters:
        raise NotFound(f"there is no item {quoted(item)} in collection {head.collection}")
    return clusters[0]


def find_record(redis: Redis, head: Head, item: str) -> dict[str, str]:
    """Return an item's fields, or raise NotFound."""
    for _ in range(_MAX_ATTEMPTS):
        rows = find_cluster_of_item(redis, head, item).rows_of([item])
        stored = read_items(redis, head, rows)[0]
        if stored is not None:  # An update may free the row between the two reads.
            return stored.record()
    raise UserError(f"item {quoted(item)} has no record: run `clustermend check`")


def find_clusters_of_items(redis: Redis, head: Head, items: Sequence[str]) -> list[Cluster]:
    """Return the clusters that hold any of these items, the one with most of them first."""
    for _ in range(_MAX_ATTEMPTS):
        with suppress(Inconsistent):  # An item may have moved between two reads.
            return OwnerIndex(redis, head.keys).clusters_holding(items)
    raise UserError(f"item {quoted(items[0])} is not where it should be: run `clustermend check`")


def to_valid_utf8(text: str) -> str:
    """Replace what cannot be sent to Redis. A command line may hold bytes that are not UTF-8."""
    return text.encode(errors="replace").decode()


def describe_cluster(
    redis: Redis,
    head: Head,
    cluster: Cluster,
    *,
    with_fields: bool = True,
    page: slice = _ALL_MEMBERS,
) -> ClusterInfo:
    """Convert a stored cluster into its public form, listing the members in `page`.

    Without `with_fields` no records are read, so there is also no representative and no name.
    """
    size = len(cluster.items)
    typical_item = name = None
    if with_fields and size:
        typical_item, name = representatives(redis, head, [cluster])[0]
    return ClusterInfo(
        id=cluster.id,
        version=cluster.version,
        size=size,
        pure=cluster.pure,
        retired=not size,
        items=list(cluster.items[page]),
        successors=[] if size else _live_successors(redis, head, cluster),
        generation=head.manifest.generation,
        representative=typical_item,
        name=name,
        fields=member_records(redis, head, cluster, _MAX_RECORDS, page) if with_fields else {},
    )


def _live_successors(redis: Redis, head: Head, retired: Cluster) -> list[str]:
    """Return the ids of the live clusters that now hold a retired cluster's items.

    A retired cluster keeps a sample of its last members, which shows where they are now. If all of
    the sample has been removed, the search goes on through the cluster's recorded successors.
    """
    live: list[str] = []
    seen = {retired.id}
    to_visit = [retired]
    while to_visit:
        next_ids = []
        for cluster in to_visit:
            if cluster.items:
                live.append(cluster.id)
            elif holders := find_clusters_of_items(redis, head, cluster.member_sample):
                live += [holder.id for holder in holders]
            else:
                next_ids += [name for name in cluster.successors if name not in seen]
                seen.update(cluster.successors)
        to_visit = read_clusters(redis, head.keys, next_ids)
    return list(dict.fromkeys(live))


def member_records(
    redis: Redis, head: Head, cluster: Cluster, limit: int | None = None, page: slice = _ALL_MEMBERS
) -> dict[str, dict[str, str]]:
    """Return the fields of the first `limit` members in `page`, skipping members without any."""
    items = read_items(redis, head, cluster.row_list()[page][:limit])
    members = zip(cluster.items[page], items, strict=False)
    return {item_id: record for item_id, item in members if item and (record := item.record())}


def representatives(
    redis: Redis, head: Head, clusters: Sequence[Cluster]
) -> list[tuple[str, str | None]]:
    """Return each live cluster's representative item, and the start of that item's record.

    The representative is chosen from a sample of the members, so a large cluster costs no more.
    """
    samples = [sample_members([*zip(c.items, c.row_list(), strict=True)]) for c in clusters]
    items = iter(read_items(redis, head, [row for sample in samples for _, row in sample]))
    named = []
    for sample in samples:
        excerpts = {}
        for item_id, _ in sample:
            item = next(items)
            excerpts[item_id] = excerpt(item.record()) if item else ""
        typical_item = representative(excerpts)
        named.append((typical_item, excerpts[typical_item] or None))
    return named


def largest_clusters(redis: Redis, head: Head, limit: int, offset: int = 0) -> list[Cluster]:
    """Return a page of the live clusters, ordered by falling size and then by id."""
    if head.is_migrated:
        return read_largest_clusters(redis, head.keys, offset, limit)
    clusters = take_snapshot(redis).live()  # Format 1 has no index of the sizes.
    return nsmallest(offset + limit, clusters, key=lambda c: (-len(c.items), c.id))[offset:]


def read_items(redis: Redis, head: Head, rows: Sequence[int]) -> list[Item | None]:
    """Return the item in each row, or None for a row that an edit has just freed."""
    return item_store.read_items(redis, head.keys.items, rows)
