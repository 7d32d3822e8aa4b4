"""One cluster, by its id or by an item."""

from collections.abc import Sequence
from contextlib import suppress
from heapq import nsmallest

from clustermend.decisions import witnesses
from clustermend_worker.errors import Inconsistent, NotFound, UserError
from clustermend_worker.features.records import excerpt, representative
from clustermend_worker.formatting import quoted
from clustermend_worker.queries.answers import ClusterInfo
from clustermend_worker.store.cached_hash import read_fields
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.layout import Cluster, Item, unpack_cluster, unpack_item
from clustermend_worker.store.owners import OwnerIndex
from clustermend_worker.store.snapshot import take_snapshot

_ATTEMPTS = 20
_MOST_RECORDS = 1000
_ALL = slice(0, None)


def find_cluster(redis: Redis, head: Head, cluster_id: str) -> Cluster:
    value = redis.call("HGET", head.keys.clusters, sendable(cluster_id))
    if value is None:
        raise NotFound(f"there is no cluster {quoted(cluster_id)} in collection {head.collection}")
    return unpack_cluster(value)


def find_holder(redis: Redis, head: Head, item: str) -> Cluster:
    for cluster in find_homes(redis, head, [sendable(item)]):
        return cluster
    raise NotFound(f"there is no item {quoted(item)} in collection {head.collection}")


def find_record(redis: Redis, head: Head, item: str) -> dict[str, str]:
    for _ in range(_ATTEMPTS):  # An update may free the row between the two reads.
        if found := read_items(redis, head, find_holder(redis, head, item).rows_of([item]))[0]:
            return found.record()
    raise UserError(f"item {quoted(item)} has no record: run `clustermend check`")


def find_homes(redis: Redis, head: Head, items: Sequence[str]) -> list[Cluster]:
    """The clusters that hold any of these items, the one with most of them first."""
    for _ in range(_ATTEMPTS):
        with suppress(Inconsistent):  # An item may have moved between two reads.
            return OwnerIndex(redis, head.keys).homes(items)
    raise UserError(f"item {quoted(items[0])} is not where it should be: run `clustermend check`")


def sendable(name: str) -> str:
    """An id from a command line, which may hold bytes that are not UTF-8, as valid text."""
    return name.encode(errors="replace").decode()


def describe(
    redis: Redis, head: Head, cluster: Cluster, *, with_fields: bool = True, page: slice = _ALL
) -> ClusterInfo:
    """The cluster as callers see it."""
    size = len(cluster.items)
    typical, name = names(redis, head, [cluster])[0] if with_fields and size else (None, None)
    return ClusterInfo(
        id=cluster.id,
        version=cluster.version,
        size=size,
        pure=cluster.pure,
        retired=not size,
        items=cluster.items[page],
        successors=_successors(redis, head, cluster),
        generation=head.manifest.generation,
        representative=typical,
        name=name,
        fields=records(redis, head, cluster, _MOST_RECORDS, page) if with_fields else {},
    )


def _successors(redis: Redis, head: Head, retired: Cluster) -> list[str]:
    """Where a retired id's items are. If its witnesses are all gone, its successors must tell."""
    live, seen, found = [], {retired.id}, [] if retired.items else [retired]
    while found:
        further = []
        for cluster in found:
            if cluster.items:
                live.append(cluster.id)
            elif homes := find_homes(redis, head, cluster.witnesses):
                live += [home.id for home in homes]
            else:
                further += [name for name in cluster.successors if name not in seen]
                seen.update(cluster.successors)
        found = [
            unpack_cluster(value)
            for value in read_fields(redis, head.keys.clusters, further)
            if value
        ]
    return list(dict.fromkeys(live))


def records(
    redis: Redis, head: Head, cluster: Cluster, most: int | None = None, page: slice = _ALL
) -> dict[str, dict[str, str]]:
    """The fields of the first members, where there are any."""
    found = zip(
        cluster.items[page], read_items(redis, head, cluster.row_list()[page][:most]), strict=False
    )
    return {name: record for name, item in found if item and (record := item.record())}


def names(redis: Redis, head: Head, clusters: Sequence[Cluster]) -> list[tuple[str, str | None]]:
    """For each live cluster, its representative item and the start of that one's record."""
    samples = [witnesses([*zip(c.items, c.row_list(), strict=True)]) for c in clusters]
    items = iter(read_items(redis, head, [row for sample in samples for _, row in sample]))
    found = []
    for sample in samples:
        starts = {name: excerpt(i.record()) if (i := next(items)) else "" for name, _ in sample}
        found.append((typical := representative(starts), starts[typical] or None))
    return found


def largest(redis: Redis, head: Head, limit: int, offset: int = 0) -> list[Cluster]:
    """The largest clusters; among equals, by id."""
    if not head.is_migrated:  # Format 1 has no index of the sizes.
        return nsmallest(
            offset + limit, take_snapshot(redis).live(), key=lambda c: (-len(c.items), c.id)
        )[offset:]
    values = read_fields(
        redis, head.keys.clusters, redis.call("ZRANGE", head.keys.sizes, offset, offset + limit - 1)
    )
    return [cluster for cluster in map(unpack_cluster, filter(None, values)) if cluster.items]


def read_items(redis: Redis, head: Head, rows: Sequence[int]) -> list[Item | None]:
    """None stands for a row that has just been freed."""
    return [
        unpack_item(value) if value else None for value in read_fields(redis, head.keys.items, rows)
    ]
