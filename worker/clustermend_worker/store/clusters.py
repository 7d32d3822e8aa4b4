"""Uncached reads of the clusters, for queries and maintenance jobs.

A worker's batch reads clusters through `owners.OwnerIndex` instead, which caches them and has the
commit check that they are unchanged.
"""

from collections.abc import Iterator, Sequence

from clustermend_worker.store.cached_hash import read_fields
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import Cluster, unpack_cluster


def read_cluster(redis: Redis, keys: Keys, cluster_id: str) -> Cluster | None:
    """Return the live or retired cluster with this id, or None if there is no such id."""
    value = redis.call("HGET", keys.clusters, cluster_id)
    return None if value is None else unpack_cluster(value)


def read_clusters(redis: Redis, keys: Keys, cluster_ids: Sequence[str | bytes]) -> list[Cluster]:
    """Return the clusters with these ids, in the order given. Unknown ids are skipped."""
    values = read_fields(redis, keys.clusters, cluster_ids)
    return [unpack_cluster(value) for value in values if value]


def scan_clusters(redis: Redis, keys: Keys) -> Iterator[Cluster]:
    """Yield every live or retired cluster, in no order. A cluster may come twice.

    Edits may happen during the scan. For the clusters at one instant, use `snapshot`.
    """
    return (unpack_cluster(value) for _, value in redis.scan(keys.clusters))


def read_largest_clusters(redis: Redis, keys: Keys, offset: int, limit: int) -> list[Cluster]:
    """Return a page of the live clusters, ordered by falling size and then by id."""
    cluster_ids = redis.call("ZRANGE", keys.sizes, offset, offset + limit - 1)
    # An edit may retire a cluster between the two reads.
    return [cluster for cluster in read_clusters(redis, keys, cluster_ids) if cluster.items]
