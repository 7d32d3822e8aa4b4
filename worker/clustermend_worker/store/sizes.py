"""The index of live clusters by size, which `list` reads.

It is a sorted set. A cluster's score is its size negated, so the largest cluster comes first.
"""

from collections.abc import Mapping, Sequence
from itertools import chain, islice

from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import Cluster
from clustermend_worker.store.transaction import Transaction, chunks

_ENTRIES_PER_WRITE = 1000  # Keeps each command short, so that workers are not held up.


def write_sizes(transaction: Transaction, keys: Keys, clusters: Sequence[Cluster]) -> None:
    """Have a transaction index the sizes of changed clusters, and drop the retired ones."""
    scored = [part for c in clusters if c.items for part in (-len(c.items), c.id)]
    for chunk in chunks(scored):
        transaction.add("ZADD", keys.sizes, *chunk)
    for retired in chunks([cluster.id for cluster in clusters if not cluster.items]):
        transaction.add("ZREM", keys.sizes, *retired)


def fill_size_index(redis: Redis, keys: Keys, sizes: Mapping[str, int]) -> None:
    """Write the size index of a load that nothing reads yet, given the size of each cluster."""
    remaining = ((-size, cluster_id) for cluster_id, size in sizes.items())
    while chunk := list(islice(remaining, _ENTRIES_PER_WRITE)):
        redis.call("ZADD", keys.sizes, *chain.from_iterable(chunk))


def read_size_index(redis: Redis, keys: Keys) -> dict[str, int]:
    """Return the size that the size index has for each cluster."""
    return {cluster.decode(): -int(score) for cluster, score in redis.scan(keys.sizes, "ZSCAN")}
