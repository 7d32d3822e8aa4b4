"""The collection as one batch sees it: what is in Redis, under the batch's own edits."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from clustermend.data.arrays import Rows
from clustermend.data.similarity import Similarity
from clustermend.models.evidence import Evidence
from clustermend_worker.engine.cluster_ids import new_ids
from clustermend_worker.engine.collection import Collection
from clustermend_worker.engine.plan.types import Refusal
from clustermend_worker.engine.read.mentions import Mentions
from clustermend_worker.errors import Conflict, Inconsistent
from clustermend_worker.formatting import quoted
from clustermend_worker.store import layout
from clustermend_worker.store.cached_hash import CachedHash
from clustermend_worker.store.features import to_similarity
from clustermend_worker.store.held import HeldEntry, pack_entry, unpack_entry
from clustermend_worker.store.layout import (
    Cluster,
    ClusterDelta,
    Decision,
    Departure,
    EditRecord,
    Item,
)
from clustermend_worker.store.owners import OwnerIndex
from clustermend_worker.store.receipts import Receipts

_Stamped = TypeVar("_Stamped", Cluster, Decision)


@dataclass(slots=True)
class NumberBlock:
    """Consecutive numbers from a counter in the head, for one batch alone."""

    numbers: range = range(0)
    used: int = 0

    @property
    def next(self) -> int:
        return self.numbers.start + self.used

    def take(self) -> int:
        self.used += 1
        return self.next - 1


class View:
    """A cache of the collection's hashes, which reads whatever it lacks and keeps what is changed.

    It starts empty. `prefetch.read_batch` fills one, and gives it its numbers.

    Attributes:
        edit_numbers, rows: for the batch's edits, and for the items that it adds.
        is_reserved: whether its numbers are, so that it may be committed.
        now: the time of the batch's edits.
        commits, held_reports: how many Redis had when it was read.
        totals: what to add to each total in the head.
        freed: what each row held before the batch freed it.
        placer: what placing has worked out, if the batch has an item to place.
        not_in_tree: the rows to add to (True) or drop from the set of those that the tree lacks.
    """

    def __init__(self, collection: Collection) -> None:
        redis, keys = collection.redis, collection.keys
        self.collection = collection
        self.owners = OwnerIndex(redis, keys, collection.last_written)
        self.clusters, self.lookup = self.owners.clusters, self.owners.lookup
        self.receipts = Receipts(redis, keys)
        self.truth_sizes: CachedHash[int, int] = CachedHash(
            redis, keys.truth_sizes, layout.unpack_count, layout.pack_count, "stamps"
        )
        self.items: CachedHash[int, Item] = CachedHash(
            redis, keys.items, layout.unpack_item, layout.encode
        )
        self.replaced_features: CachedHash[int, Item] = CachedHash(
            redis, keys.replaced_features, layout.unpack_item, layout.encode
        )
        self.history: CachedHash[int, EditRecord] = CachedHash(
            redis, keys.history, layout.unpack_edit, layout.encode
        )
        self.decisions: CachedHash[int, Decision] = CachedHash(
            redis, keys.decisions, layout.unpack_decision, layout.pack_stamped, "stamps"
        )
        self.mentions = Mentions(self.decisions.get_all)
        self.departures: CachedHash[str, Departure] = CachedHash(
            redis, keys.departures, layout.unpack_departure, layout.pack_stamped, "stamps"
        )
        self.held: CachedHash[int, HeldEntry] = CachedHash(
            redis, keys.held, unpack_entry, pack_entry, "stamps"
        )
        self.hints: list[tuple[str, int, int]] = []
        self.edit_numbers, self.rows = NumberBlock(), NumberBlock()
        self.commits = self.held_reports = self.now = 0
        self.is_reserved = False
        self.totals: Counter[str] = Counter()
        self.freed: dict[int, Item] = {}
        self.placer: Any = None
        self.not_in_tree: dict[int, bool] = {}
        kind = collection.manifest.features
        read = None if kind == "none" else self._similarity
        self.evidence = Evidence(collection.tree, read, has_pair_scores=kind == "pairs")

    def cluster(self, cluster_id: str) -> Cluster | Refusal:
        """A cluster, live or retired."""
        cluster = self.clusters[cluster_id]
        if cluster is None:
            message = f"there is no cluster {quoted(cluster_id)}"
            return Refusal("rejected", "unknown_cluster", message)
        return self._editable(cluster)

    def live_cluster(self, cluster_id: str) -> Cluster | Refusal:
        """The cluster or, if it is retired, the one that has most of its items now."""
        cluster, passed = self.cluster(cluster_id), set[str]()
        while isinstance(cluster, Cluster) and not cluster.items:
            if homes := self.homes(cluster.witnesses):
                return homes[0]
            if not cluster.successors:
                message = f"cluster {quoted(cluster_id)} is retired, and its items are removed"
                return Refusal("stale", "retired", message, [cluster])
            if cluster.id in passed:
                raise Inconsistent(f"cluster {quoted(cluster.id)} is its own successor")
            passed.add(cluster.id)
            cluster = self.cluster(cluster.successors[0])
        return cluster

    def holder(self, item: str) -> Cluster | None:
        """The cluster that holds an item, or None if there is no such item."""
        found = self.owners.holders([item])
        return self._editable(found[0][0]) if found else None

    def holders(self, items: Sequence[str]) -> list[tuple[Cluster, list[int]]] | Refusal:
        """The clusters that hold these items, each with the rows of those that it holds."""
        if None in (entries := self.owners.entries.get_all(items)):
            return unknown_item(items[entries.index(None)])
        return [(self._editable(cluster), rows) for cluster, rows in self.owners.holders(items)]

    def homes(self, items: Sequence[str]) -> list[Cluster]:
        """The clusters that hold any of these items, the one with most of them first."""
        return [*map(self._editable, self.owners.homes(items))]

    def decisions_about(self, clusters: Iterable[Cluster]) -> dict[int, Decision]:
        """The standing decisions that mention their members, by number."""
        return self.standing([number for cluster in clusters for number in cluster.decisions])

    def standing(self, numbers: Sequence[int]) -> dict[int, Decision]:
        return {d.number: self._editable(d) for d in self.decisions.get_all(numbers) if d}

    def edits_of(self, cluster: Cluster) -> Iterator[tuple[EditRecord, ClusterDelta]]:
        """A cluster's history as far as it is kept, newest first."""
        number = cluster.edit
        while number and (edit := self.history[number]):
            delta = next(delta for delta in edit.deltas if delta.cluster == cluster.id)
            yield edit, delta
            number = delta.previous_edit

    def features(self, rows: list[int]) -> list[Item]:
        """The features in rows that belong to members of clusters."""
        items = self.items.get_all(rows)
        if not all(items):
            raise Inconsistent(f"row {rows[items.index(None)]} has no features")
        return cast(list[Item], items)

    def new_ids(self) -> Iterator[str]:
        """The ids for the clusters that the next edit creates."""
        return new_ids(self.collection.manifest.id_prefix, self.edit_numbers.next)

    def _editable(self, record: _Stamped) -> _Stamped:
        # A cluster's edit numbers must rise. If it has a later one than ours, another worker
        # reserved numbers after us and committed first, so we need new ones.
        if record.stamp >= self.edit_numbers.next:
            raise Conflict
        return record

    def _similarity(self, rows: Rows) -> Similarity:
        return to_similarity(self.collection.manifest, rows, self.features(rows.tolist()))


def unknown_item(item: str) -> Refusal:
    return Refusal("rejected", "unknown_item", f"there is no item {quoted(item)}")
