"""The index from items to their clusters, which may lag behind them.

To write the entries of tens of thousands of items in one commit would stall Redis. So a cluster
that gains more than AT_ONCE items is only marked as unindexed, and workers write its entries later,
in short steps. Until then an entry may name a cluster that no longer holds its item, which is then
in one of the marked clusters. An item has an entry exactly if it exists, lagging or not.
"""

from collections.abc import Sequence
from contextlib import suppress

from clustermend.edits.inherit_ids import by_cluster
from clustermend_worker.errors import Conflict, Inconsistent
from clustermend_worker.formatting import quoted
from clustermend_worker.store.cached_hash import CachedHash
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

AT_ONCE = 2000


class OwnerIndex:
    """The index and the clusters behind it, as one reader or one batch sees them."""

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
        """The clusters that hold these items, each with their rows. Unknown items are left out.

        Raises Inconsistent if an item has an entry, and is in no cluster that could hold it.
        """
        entries = zip(items, self.entries.get_all(items), strict=True)
        named = by_cluster((item, owner) for item, owner in entries if owner is not None)
        found = []
        for cluster, own in zip(self.clusters.get_all([*named]), named.values(), strict=True):
            if cluster is None or len(rows := self.lookup.rows_of(cluster, own)) < len(own):
                self._correct(named)
                return self.holders(items)
            found.append((cluster, rows))
        return found

    def owners_of(self, items: Sequence[str]) -> list[str | None]:
        """Each item's cluster. No cluster is read, unless the index lags."""
        if self._lagging is None:
            self._lagging = unindexed(self._redis, self._keys)
            for cluster in filter(None, self.clusters.get_all(self._lagging)):
                self.entries.set_all(cluster.items, cluster.id, write=False)
        return self.entries.get_all(items)

    def homes(self, items: Sequence[str]) -> list[Cluster]:
        """The clusters that hold these items, the one with most of them first."""
        found = sorted(self.holders(items), key=lambda holder: -len(holder[1]))
        return [cluster for cluster, _ in found]

    def follow(self, delta: ClusterDelta) -> None:
        """Note what an edit has done to a cluster."""
        if delta.gained:
            at_once = len(delta.gained) <= AT_ONCE
            self.entries.set_all(delta.gained, delta.cluster, write=at_once)
            if not at_once:
                self._to_mark.add(delta.cluster)
        self.lookup.follow(delta)

    def write_to(self, transaction: Transaction) -> None:
        self.entries.write_to(transaction)
        self.clusters.write_to(transaction)
        if self._to_mark:
            transaction.add("SADD", self._keys.unindexed, *self._to_mark)

    def _correct(self, named: dict[str, list[str]]) -> None:
        """Find the items in the named or the marked clusters, and correct our copy of the index."""
        names = [*named, *unindexed(self._redis, self._keys)]
        clusters = [cluster for cluster in self.clusters.get_all(names) if cluster is not None]
        owner = {item: cluster.id for cluster in clusters for item in cluster.items}
        for item in (item for items in named.values() for item in items):
            if item not in owner:
                # With the versions, two failures read alike only if they met the same records.
                versions = {cluster.id: cluster.version for cluster in clusters[:3]}
                raise Inconsistent(f"item {quoted(item)} is not where it should be at {versions}")
            self.entries.set_all([item], owner[item], write=False)


def unindexed(redis: Redis, keys: Keys) -> list[str]:
    """The marked clusters."""
    return [name.decode() for name in redis.call("SMEMBERS", keys.unindexed)]


def write_pending(redis: Redis, head: Head) -> None:
    """Write the entries of the marked clusters. One that changes meanwhile stays marked."""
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
