"""One cluster, by its id or by an item."""

from collections.abc import Sequence

from msgspec import Struct

from clustermend_worker.problems import NotFound, UserError
from clustermend_worker.store import owners
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.layout import Cluster, unpack_cluster, unpack_item, unpack_rows
from clustermend_worker.store.transaction import chunks
from clustermend_worker.terminal import quoted

_ATTEMPTS = 20


class ClusterInfo(Struct, frozen=True):
    """A cluster. A retired one has no items, and leads to the live ones in `successors`."""

    id: str
    version: int
    size: int
    pure: bool
    retired: bool
    items: list[str]
    successors: list[str]


def find_cluster(redis: Redis, head: Head, cluster_id: str) -> Cluster:
    value = redis.call("HGET", head.keys.clusters, cluster_id.encode(errors="replace"))
    if value is None:
        raise NotFound(f"there is no cluster {quoted(cluster_id)} in collection {head.collection}")
    return unpack_cluster(value)


def find_holder(redis: Redis, head: Head, item: str) -> Cluster:
    for _ in range(_ATTEMPTS):  # The item may move between two reads.
        owner = redis.call("HGET", head.keys.owners, item.encode(errors="replace"))
        if owner is None:
            raise NotFound(f"there is no item {quoted(item)} in collection {head.collection}")
        for name in (owner, *owners.unindexed(redis, head.keys)):
            value = redis.call("HGET", head.keys.clusters, name)
            if value is not None and item in (cluster := unpack_cluster(value)).items:
                return cluster
    raise UserError(f"item {quoted(item)} is not where it should be: run `clustermend check`")


def describe(redis: Redis, head: Head, cluster: Cluster) -> ClusterInfo:
    live, seen, heirs = [], {cluster.id}, cluster.successors
    while heirs := [heir for heir in dict.fromkeys(heirs) if heir not in seen]:
        seen.update(heirs)
        found = [
            unpack_cluster(value) for value in _read(redis, head.keys.clusters, heirs) if value
        ]
        live += [heir.id for heir in found if heir.items]
        heirs = [later for heir in found for later in heir.successors]
    size = len(cluster.items)
    return ClusterInfo(
        cluster.id, cluster.version, size, cluster.pure, not size, cluster.items, live
    )


def texts(redis: Redis, head: Head, cluster: Cluster, most: int | None = None) -> dict[str, str]:
    """The start of the first members' texts, where there are any."""
    values = _read(redis, head.keys.items, unpack_rows(cluster.rows)[:most].tolist())
    found = zip(cluster.items, values, strict=False)
    return {item: text for item, value in found if value and (text := unpack_item(value).text)}


def _read(redis: Redis, key: str, fields: Sequence[object]) -> list[bytes | None]:
    return [value for some in chunks(fields) for value in redis.call("HMGET", key, *some)]
