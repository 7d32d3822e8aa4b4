"""One cluster, by its id or by an item."""

from collections.abc import Sequence
from contextlib import suppress

from clustermend_worker.problems import Inconsistent, NotFound, UserError
from clustermend_worker.queries.answers import ClusterInfo
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.layout import Cluster, unpack_cluster, unpack_item
from clustermend_worker.store.owners import OwnerIndex
from clustermend_worker.store.transaction import chunks
from clustermend_worker.terminal import quoted

_ATTEMPTS = 20


def find_cluster(redis: Redis, head: Head, cluster_id: str) -> Cluster:
    value = redis.call("HGET", head.keys.clusters, sendable(cluster_id))
    if value is None:
        raise NotFound(f"there is no cluster {quoted(cluster_id)} in collection {head.collection}")
    return unpack_cluster(value)


def find_holder(redis: Redis, head: Head, item: str) -> Cluster:
    for cluster in find_homes(redis, head, [sendable(item)]):
        return cluster
    raise NotFound(f"there is no item {quoted(item)} in collection {head.collection}")


def find_homes(redis: Redis, head: Head, items: Sequence[str]) -> list[Cluster]:
    """The clusters that hold any of these items, the one with most of them first."""
    for _ in range(_ATTEMPTS):
        with suppress(Inconsistent):  # An item may have moved between two reads.
            return OwnerIndex(redis, head.keys).homes(items)
    raise UserError(f"item {quoted(items[0])} is not where it should be: run `clustermend check`")


def sendable(name: str) -> str:
    """An id from a command line, which may hold bytes that are not UTF-8, as valid text."""
    return name.encode(errors="replace").decode()


def describe(redis: Redis, head: Head, cluster: Cluster) -> ClusterInfo:
    """The cluster as callers see it."""
    size = len(cluster.items)
    return ClusterInfo(
        id=cluster.id,
        version=cluster.version,
        size=size,
        pure=cluster.pure,
        retired=not size,
        items=cluster.items,
        successors=_successors(redis, head, cluster),
        generation=head.manifest.generation,
    )


def _successors(redis: Redis, head: Head, retired: Cluster) -> list[str]:
    """Where a retired id's items are. If its witnesses are all gone, its successors must tell."""
    live, seen, found = [], {retired.id}, [] if retired.items else [retired]
    while found:
        names = []
        for cluster in found:
            if cluster.items:
                live.append(cluster.id)
            elif homes := find_homes(redis, head, cluster.witnesses):
                live += [home.id for home in homes]
            else:
                names += [name for name in cluster.successors if name not in seen]
                seen.update(cluster.successors)
        found = [
            unpack_cluster(value) for value in _read(redis, head.keys.clusters, names) if value
        ]
    return list(dict.fromkeys(live))


def texts(redis: Redis, head: Head, cluster: Cluster, most: int | None = None) -> dict[str, str]:
    """The start of the first members' texts, where there are any."""
    values = _read(redis, head.keys.items, cluster.row_list()[:most])
    found = zip(cluster.items, values, strict=False)
    return {item: text for item, value in found if value and (text := unpack_item(value).text)}


def _read(redis: Redis, key: str, fields: Sequence[object]) -> list[bytes | None]:
    return [value for some in chunks(fields) for value in redis.call("HMGET", key, *some)]
