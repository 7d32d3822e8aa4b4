"""The index of live clusters by size, which `list` reads.

It is a sorted set. A cluster's score is its size negated, so the largest cluster comes first.
"""

from collections.abc import Sequence

from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import Cluster
from clustermend_worker.store.transaction import Transaction, chunks


def write_sizes(transaction: Transaction, keys: Keys, clusters: Sequence[Cluster]) -> None:
    """Have a transaction index the sizes of changed clusters, and drop the retired ones."""
    scored = [part for c in clusters if c.items for part in (-len(c.items), c.id)]
    for chunk in chunks(scored):
        transaction.add("ZADD", keys.sizes, *chunk)
    for retired in chunks([cluster.id for cluster in clusters if not cluster.items]):
        transaction.add("ZREM", keys.sizes, *retired)
