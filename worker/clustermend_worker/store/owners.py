"""The index from items to their clusters, which may lag behind them.

To write the entries of tens of thousands of items in one commit would stall Redis. So a cluster
that gains more than MAX_ENTRIES_PER_COMMIT items is only marked as unindexed, and workers write its
entries later, in short steps. Until then an entry may name a cluster that no longer holds its item.
The item is then in one of the marked clusters. Even while the index lags, an item has an entry
exactly if it exists.
"""

from collections.abc import Sequence
from contextlib import suppress

from clustermend.edits.inherit_ids import by_cluster
from clustermend_worker.errors import Conflict, Inconsistent
from clustermend_worker.formatting import quoted
from clustermend_worker.store.cached_hash import CachedHash, read_fields
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import (
    STAMP_BYTES,
    Cluster,
    ClusterDelta,
    unpack_cluster,
)
from clustermend_worker.store.row_lookup import LastWritten, RowLookup
from clustermend_worker.store.transaction import ABSENT, Transaction, chunks

MAX_ENTRIES_PER_COMMIT = 2000


class OwnerIndex:
    """The index and the clusters behind it, cached for one reader or one batch.

    Attributes:
        entries: the index itself, whose entries may be out of date.
        clusters: the clusters by id.
        lookup: finds items among a cluster's members.
    """

    def __init__(self, redis: Redis, keys: Keys, last: LastWritten | None = None) -> None:
        self.lookup = RowLookup(last or LastWritten())
        self.entries: CachedHash[str, str] = CachedHash(
            redis, keys.owners, bytes.decode, str, "absence"
        )
        self.clusters: CachedHash[str, Cluster] = CachedHash(
            redis, keys.clusters, self.lookup.unpack, self.lookup.pack, "stamps"
        )
        self._redis, self._keys = redis, keys
        self._to_mark: set[str] = set()
        self._lagging: list[str] | None = None

    def holders(self, items: Sequence[str]) -> list[tuple[Cluster, list[int]]]:
        """Return each cluster that holds any of the items, with their rows. Skip unknown items.

        Raises Inconsistent if an item has an entry, but is in no cluster that could hold it.
        """
        entries = zip(items, self.entries.get_all(items), strict=True)
        named = by_cluster((item, owner) for item, owner in entries if owner is not None)
        holders = []
        for cluster, members in zip(self.clusters.get_all([*named]), named.values(), strict=True):
            if cluster is None or len(rows := self.lookup.rows_of(cluster, members)) < len(members):
                self._correct(named)
                return self.holders(items)
            holders.append((cluster, rows))
        return holders

    def owners_of(self, items: Sequence[str]) -> list[str | None]:
        """Return the id of each item's cluster. No cluster is read, unless the index lags."""
        if self._lagging is None:
            self._lagging = unindexed(self._redis, self._keys)
            for cluster in filter(None, self.clusters.get_all(self._lagging)):
                self.entries.set_all(cluster.items, cluster.id, write=False)
        return self.entries.get_all(items)

    def clusters_holding(self, items: Sequence[str]) -> list[Cluster]:
        """Return the clusters that hold any of the items, the one that holds the most first."""
        holders = sorted(self.holders(items), key=lambda holder: -len(holder[1]))
        return [cluster for cluster, _ in holders]

    def follow(self, delta: ClusterDelta) -> None:
        """Update the index for what an edit has done to a cluster."""
        if delta.gained:
            at_once = len(delta.gained) <= MAX_ENTRIES_PER_COMMIT
            self.entries.set_all(delta.gained, delta.cluster, write=at_once)
            if not at_once:
                self._to_mark.add(delta.cluster)
        self.lookup.follow(delta)

    def write_to(self, transaction: Transaction) -> None:
        """Add the checks and the writes of both the index and the clusters to a transaction."""
        self.entries.write_to(transaction)
        self.clusters.write_to(transaction)
        if self._to_mark:
            transaction.add("SADD", self._keys.unindexed, *self._to_mark)

    def _correct(self, named: dict[str, list[str]]) -> None:
        """Correct the cached entries of some items, which are given by the cluster in their entry.

        Each item is either in that cluster, or in one of the marked ones.
        """
        names = [*named, *unindexed(self._redis, self._keys)]
        clusters = [cluster for cluster in self.clusters.get_all(names) if cluster is not None]
        owner = {item: cluster.id for cluster in clusters for item in cluster.items}
        for item in (item for items in named.values() for item in items):
            if item not in owner:
                # The worker blames an event only if it fails twice with the same message. With the
                # versions in it, that happens only if it has met the same records twice.
                versions = {cluster.id: cluster.version for cluster in clusters[:3]}
                raise Inconsistent(f"item {quoted(item)} is not where it should be at {versions}")
            self.entries.set_all([item], owner[item], write=False)


def unindexed(redis: Redis, keys: Keys) -> list[str]:
    """Return the ids of the clusters whose entries are still to be written."""
    return [name.decode() for name in redis.call("SMEMBERS", keys.unindexed)]


def write_pending(redis: Redis, head: Head) -> None:
    """Write the entries of the marked clusters. A cluster that changes meanwhile stays marked."""
    keys = head.keys
    for name in unindexed(redis, keys):
        value = redis.call("HGET", keys.clusters, name)
        with suppress(Conflict):
            # The last step has no items, and takes the mark off.
            for items in [*chunks(unpack_cluster(value).items if value else []), []]:
                step = Transaction()
                step.expect(keys.head, head.basis)
                step.expect(keys.clusters, {name: value[:STAMP_BYTES] if value else ABSENT})
                step.put(keys.owners, dict.fromkeys(items, name))
                if not items:
                    step.add("SREM", keys.unindexed, name)
                step.run(redis)


def read_owner_index(redis: Redis, keys: Keys) -> dict[str, str]:
    """Return the cluster id that the owner index has for each item."""
    return {item.decode(): cluster.decode() for item, cluster in redis.scan(keys.owners)}


def read_indexed_cluster_ids(redis: Redis, keys: Keys, items: Sequence[str]) -> list[bytes | None]:
    """Return the cluster id that the owner index has for each item, or None for an unknown item.

    The index may lag behind the clusters, so an id may be out of date.
    """
    return read_fields(redis, keys.owners, items)
