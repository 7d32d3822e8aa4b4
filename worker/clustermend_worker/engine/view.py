"""The collection as one batch sees it: what is in Redis, under the batch's own edits."""

from collections import Counter
from collections.abc import Sequence
from typing import cast

from clustermend.arrays import Rows
from clustermend.evidence import Evidence
from clustermend.similarity import Similarity
from clustermend_worker.engine.collection import Collection
from clustermend_worker.engine.plan import Refusal
from clustermend_worker.problems import Conflict
from clustermend_worker.store import layout, owners
from clustermend_worker.store.connection import Command, Redis
from clustermend_worker.store.features import to_similarity
from clustermend_worker.store.layout import Cluster, Edit, Item
from clustermend_worker.store.tables import Table, fetch
from clustermend_worker.store.transaction import Transaction, chunks
from clustermend_worker.terminal import quoted
from clustermend_worker.wire.decoding import Request
from clustermend_worker.wire.events import Add, Undo, names_in

_PREFETCH_ITEMS = 50_000


class Outdated(Conflict):
    """The collection was replaced, or has a new tree. Open it again."""


class Inconsistent(Exception):
    """Records disagree: they were read at different moments, or else they are damaged."""


class Numbers:
    """A block of numbers from a counter in the head, for one batch alone."""

    def __init__(self, counter: str, last: int, count: int) -> None:
        self.counter = counter
        self.first = self.next = last - count + 1
        self.last = last

    def take(self) -> int:
        self.next += 1
        return self.next - 1

    def give_back(self, transaction: Transaction, head: str) -> None:
        """Return the unused ones, unless someone has taken later ones."""
        if self.next <= self.last:
            transaction.add("SWAP", head, self.counter, self.last, self.next - 1)


class View:
    """Reads what a batch will need in up to three round trips, and anything else on demand.

    Unless `reserve` is false, as for a dry run, it also takes the batch's edit numbers and rows.
    Without `prefetch`, all is read on demand.
    """

    def __init__(
        self,
        redis: Redis,
        collection: Collection,
        requests: Sequence[Request],
        reserve: bool = True,
        prefetch: bool = True,
    ) -> None:
        keys = collection.keys
        self.collection = collection
        self.receipts: Table[str, int] = Table(redis, keys.receipts, int, str, "absence")
        self.owners: Table[str, str] = Table(redis, keys.owners, bytes.decode, str, "absence")
        self.clusters: Table[str, Cluster] = Table(
            redis, keys.clusters, layout.unpack_cluster, layout.pack_cluster, "stamps"
        )
        self.truth_sizes: Table[int, int] = Table(
            redis, keys.truth_sizes, layout.unpack_count, layout.pack_count, "stamps"
        )
        self.items: Table[int, Item] = Table(redis, keys.items, layout.unpack_item, layout.encode)
        self.shelf: Table[int, Item] = Table(redis, keys.shelf, layout.unpack_item, layout.encode)
        self.history: Table[int, Edit] = Table(
            redis, keys.history, layout.unpack_edit, layout.encode
        )
        self.totals: Counter[str] = Counter()
        self.unplaced: dict[int, bool] = {}
        has_features = collection.manifest.features != "none"
        self.evidence = Evidence(collection.tree, self._similarity if has_features else None)
        self._redis = redis
        self._unindexed: set[str] = set()
        self._begin(requests, reserve, prefetch)

    def cluster(self, cluster_id: str) -> Cluster:
        """A cluster, live or retired."""
        cluster = self.clusters[cluster_id]
        if cluster is None:
            raise Refusal(
                "rejected", "unknown_cluster", f"there is no cluster {quoted(cluster_id)}"
            )
        if cluster.stamp >= self.numbers.next:
            raise Conflict  # Written since the numbers were taken, which must rise edit by edit.
        return cluster

    def successor(self, cluster_id: str) -> Cluster:
        """The cluster, or if it is retired the one that took most of it."""
        cluster = self.cluster(cluster_id)
        while not cluster.items:
            if not cluster.successors:
                message = f"cluster {quoted(cluster_id)} is retired, and its items are removed"
                raise Refusal("stale", "retired", message, [cluster])
            heir = self.cluster(cluster.successors[0])
            if heir.edit < cluster.edit:
                raise Inconsistent(f"cluster {quoted(heir.id)} is older than its predecessor")
            cluster = heir
        return cluster

    def holder(self, item: str) -> Cluster:
        """The cluster that holds an item."""
        return self.holders([item])[0][0]

    def holders(self, items: Sequence[str]) -> list[tuple[Cluster, list[int]]]:
        """The clusters that hold distinct items, each with the rows of those that it holds."""
        wanted: dict[str, list[str]] = {}
        for item, owner in zip(items, self.owners.get_all(items), strict=True):
            if owner is None:
                raise Refusal("rejected", "unknown_item", f"there is no item {quoted(item)}")
            wanted.setdefault(owner, []).append(item)
        self.clusters.fetch(wanted)
        found = {}
        for name, own in wanted.items():
            cluster = self.clusters[name]
            if cluster is None or len(rows := cluster.rows_of(own)) < len(own):
                return self._search(items, list(wanted))
            found[name] = rows
        return [(self.cluster(name), rows) for name, rows in found.items()]

    def rehome(self, items: list[str], cluster_id: str) -> None:
        """Note in the index that items have come to a cluster."""
        at_once = len(items) <= owners.AT_ONCE
        self.owners.set_all(items, cluster_id, write=at_once)
        if not at_once:
            self._unindexed.add(cluster_id)

    def item(self, row: int) -> Item:
        return self._items([row])[0]

    def write_to(self, transaction: Transaction) -> None:
        """Add the checks of all that was read, and all that was changed."""
        keys = self.collection.keys
        transaction.expect(keys.head, self.collection.head.basis)
        tables = self.receipts, self.owners, self.clusters, self.truth_sizes
        for table in (*tables, self.items, self.shelf, self.history):
            table.write_to(transaction)
        for name, change in self.totals.items():
            if change:
                transaction.add("HINCRBY", keys.head, name, change)
        for verb, wanted in (("SADD", True), ("SREM", False)):
            for rows in chunks([row for row, flag in self.unplaced.items() if flag is wanted]):
                transaction.add(verb, keys.unplaced, *rows)
        if self._unindexed:
            transaction.add("SADD", keys.unindexed, *self._unindexed)
        self.numbers.give_back(transaction, keys.head)
        self.rows.give_back(transaction, keys.head)

    def _search(self, items: Sequence[str], likely: list[str]) -> list[tuple[Cluster, list[int]]]:
        """As `holders`, where the index lags."""
        names = likely + owners.unindexed(self._redis, self.collection.keys)
        clusters = [cluster for cluster in self.clusters.get_all(names) if cluster is not None]
        home = {item: cluster.id for cluster in clusters for item in cluster.items}
        for item in items:
            if item not in home:
                versions = {cluster.id: cluster.version for cluster in clusters[:3]}
                raise Inconsistent(f"item {quoted(item)} is not where it should be at {versions}")
            self.owners.set_all([item], home[item], write=False)
        return self.holders(items)

    def _items(self, rows: list[int]) -> list[Item]:
        items = self.items.get_all(rows)
        if not all(items):
            raise Inconsistent(f"row {rows[items.index(None)]} has no features")
        return cast(list[Item], items)

    def _similarity(self, rows: Rows) -> Similarity:
        return to_similarity(self.collection.manifest, rows, self._items(rows.tolist()))

    def _begin(self, requests: Sequence[Request], reserve: bool, prefetch: bool) -> None:
        head, basis = self.collection.keys.head, self.collection.head.basis
        events = [request.event for request in requests]
        named = [names_in(event) for event in events if prefetch]
        clusters = [name for names, _ in named for name in names]
        items = [name for _, names in named for name in names]
        undone = [str(event.event) for event in events if prefetch and isinstance(event, Undo)]
        adds = sum(isinstance(event, Add) for event in events)

        first: list[Command] = [["HMGET", head, *basis]]
        for counter, count in (("edits", len(events)), ("rows", adds)):
            first.append(
                ["HINCRBY", head, counter, count] if reserve and count else ["HGET", head, counter]
            )
        ids = [request.id for request in requests] + undone
        wanted = (self.receipts, ids), (self.owners, items), (self.clusters, clusters)
        current, edits, rows = fetch(self._redis, wanted, first)
        if current != list(basis.values()):
            raise Outdated
        self.numbers = Numbers("edits", int(edits) + len(events) * (not reserve), len(events))
        self.rows = Numbers("rows", int(rows) + adds * (not reserve), adds)

        known = filter(None, self.clusters.get_all(clusters))
        clusters += [heir for cluster in known for heir in cluster.successors[:1]]
        clusters += filter(None, self.owners.get_all(items))
        edited = filter(None, self.receipts.get_all(undone))
        fetch(self._redis, [(self.clusters, clusters), (self.history, edited)])

        touches = (t for edit in self.history.known() for t in edit.touches)
        touched = [touch.cluster for touch in touches]
        fetch(self._redis, [(self.clusters, touched), (self.items, self._rows_to_compare())])

    def _rows_to_compare(self) -> list[int]:
        """The rows whose features the edits are likely to ask for."""
        if self.evidence.similarity is None:
            return []
        tree = self.collection.tree
        always = tree is None or self.collection.model.reads_features
        rows: list[int] = []
        for cluster in self.clusters.known():
            if cluster.items and len(rows) + len(cluster.items) <= _PREFETCH_ITEMS:
                members = layout.unpack_rows(cluster.rows)
                if always or (tree is not None and members[-1] >= len(tree.position)):
                    rows += members.tolist()
        return rows
