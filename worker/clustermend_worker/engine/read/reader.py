"""Read-only access to a collection, for planners, queries and the review queue."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar, cast

from clustermend.data.arrays import Rows
from clustermend.data.similarity import Similarity
from clustermend.models.evidence import Evidence
from clustermend_worker.engine.collection import Collection
from clustermend_worker.engine.read.cache import CollectionCache
from clustermend_worker.errors import Conflict, Inconsistent
from clustermend_worker.store.cached_hash import HashReader
from clustermend_worker.store.counters import NumberBlock, next_edit_number
from clustermend_worker.store.features import to_similarity
from clustermend_worker.store.held import HeldEntry
from clustermend_worker.store.layout import (
    Cluster,
    ClusterDelta,
    Decision,
    Departure,
    EditRecord,
    Item,
)

_Stamped = TypeVar("_Stamped", Cluster, Decision)


class Reader:
    """A collection as it is stored. Each record is read when it is first needed, and then cached.

    `Reader(collection)` is all that a query needs. A batch's reader shares the cache of its
    `BatchState`, so it sees the batch's earlier edits, and the commit fails if what it has read is
    out of date. Nothing can be written through a reader, and the records that it returns are
    frozen.

    Attributes:
        clusters, items, replaced_features, history, decisions, departures, held: the stored
            hashes, as `CollectionCache` describes them.
        owner_entries: the index from each item to its cluster's id. An item has an entry exactly if
            it exists, but the entry may be out of date. `owners_of` and `holders` allow for that.
        evidence: the global tree and the items' similarities, as a model takes them.
    """

    def __init__(
        self,
        collection: Collection,
        cache: CollectionCache | None = None,
        edit_numbers: NumberBlock | None = None,
    ) -> None:
        cache = cache or CollectionCache(collection)
        self.collection = collection
        self.clusters: HashReader[str, Cluster] = cache.owners.clusters
        self.owner_entries: HashReader[str, str] = cache.owners.entries
        self.items: HashReader[int, Item] = cache.items
        self.replaced_features: HashReader[int, Item] = cache.replaced_features
        self.history: HashReader[int, EditRecord] = cache.history
        self.decisions: HashReader[int, Decision] = cache.decisions
        self.departures: HashReader[str, Departure] = cache.departures
        self.held: HashReader[int, HeldEntry] = cache.held
        kind = collection.manifest.features
        similarity = None if kind == "none" else self._similarity
        self.evidence = Evidence(collection.tree, similarity, has_pair_scores=kind == "pairs")
        self._owners = cache.owners
        self._receipts = cache.receipts
        self._edit_numbers = edit_numbers

    def cluster(self, cluster_id: str) -> Cluster | None:
        """Return the live or retired cluster with this id, or None if the id is unknown."""
        cluster = self.clusters[cluster_id]
        return None if cluster is None else self._checked(cluster)

    def cluster_of(self, item: str) -> Cluster | None:
        """Return the cluster that holds an item, or None if there is no such item."""
        holders = self._owners.holders([item])
        return self._checked(holders[0][0]) if holders else None

    def holders(self, items: Sequence[str]) -> list[tuple[Cluster, list[int]]]:
        """Return each cluster that holds any of the items, with the rows of those items."""
        return [(self._checked(cluster), rows) for cluster, rows in self._owners.holders(items)]

    def clusters_holding(self, items: Sequence[str]) -> list[Cluster]:
        """Return the clusters that hold any of the items, the one that holds the most first."""
        return [self._checked(cluster) for cluster in self._owners.clusters_holding(items)]

    def owners_of(self, items: Sequence[str]) -> list[str | None]:
        """Return the id of each item's cluster, usually without reading any cluster."""
        return self._owners.owners_of(items)

    def rows_of(self, cluster: Cluster, items: Sequence[str]) -> list[int]:
        """Return the rows of the items that are members of a cluster, in the order given."""
        return self._owners.lookup.rows_of(cluster, items)

    def members_among(self, cluster: Cluster, items: set[str]) -> set[str]:
        """Return the items that are members of a cluster."""
        return self._owners.lookup.members_among(cluster, items)

    def receipt(self, event_id: str, source: str | None = None) -> int | None:
        """Return the number in an event's receipt, or None if the event is new.

        `store.receipts` says what the number means.
        """
        return self._receipts.edit_of(event_id, source)

    def decisions_about(self, clusters: Iterable[Cluster]) -> dict[int, Decision]:
        """Return the standing decisions that mention a member of the clusters, by number."""
        return self.standing_decisions([n for cluster in clusters for n in cluster.decisions])

    def standing_decisions(self, numbers: Sequence[int]) -> dict[int, Decision]:
        """Return the decisions with these numbers, leaving out any that have ended."""
        return {d.number: self._checked(d) for d in self.decisions.get_all(numbers) if d}

    def edits_of(self, cluster: Cluster) -> Iterator[tuple[EditRecord, ClusterDelta]]:
        """Yield a cluster's edits, newest first, each with what it did to this cluster."""
        number = cluster.edit
        while number and (edit := self.history[number]):
            delta = next(delta for delta in edit.deltas if delta.cluster == cluster.id)
            yield edit, delta
            number = delta.previous_edit

    def features(self, rows: list[int]) -> list[Item]:
        """Return the items in rows that must be filled, because clusters list them as members."""
        items = self.items.get_all(rows)
        if not all(items):
            raise Inconsistent(f"row {rows[items.index(None)]} has no features")
        return cast(list[Item], items)

    def _checked(self, record: _Stamped) -> _Stamped:
        """Return a record, unless this is a batch's reader and the record is too new to edit.

        The numbers of a cluster's edits must rise. If a record was written under a number that is
        not below the batch's next, another worker reserved its numbers later and committed first.
        The batch must then start again with new numbers. That cannot help if the number has never
        been given out, so such a record counts as damaged.
        """
        if self._edit_numbers is None or record.stamp < self._edit_numbers.next:
            return record
        if record.stamp >= next_edit_number(self.collection.redis, self.collection.keys):
            raise Inconsistent(f"edit {record.stamp} is beyond the counter of edits")
        raise Conflict

    def _similarity(self, rows: Rows) -> Similarity:
        return to_similarity(self.collection.manifest, rows, self.features(rows.tolist()))
