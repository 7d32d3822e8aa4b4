"""`clustermend check`: verifying that everything which is stored twice agrees.

The clusters and the totals come from a snapshot at one instant. The other keys are only scanned, so
whatever an edit touched during the scan is left out of the comparison with them.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import msgspec
import numpy as np

from clustermend.measures import errors
from clustermend.models.group import MEMORY_WIDTH
from clustermend.trees.tree import Tree
from clustermend_worker.errors import Conflict
from clustermend_worker.formatting import quoted
from clustermend_worker.store import layout, word_index
from clustermend_worker.store.arrays import unpack_memory, unpack_rows
from clustermend_worker.store.blobs import has_embedder, read_tree
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.decisions import read_all_decisions
from clustermend_worker.store.features import scan_items
from clustermend_worker.store.head import SERVING, Head, read_head
from clustermend_worker.store.held import HeldEntry, read_held_entries
from clustermend_worker.store.layout import UNAUDITED, Cluster, Decision, Item
from clustermend_worker.store.owners import read_owner_index, unindexed
from clustermend_worker.store.sizes import read_size_index
from clustermend_worker.store.snapshot import Snapshot, take_snapshot

# The columns of a cluster's memory in format 1. A migrated cluster keeps them until its next edit.
_FORMAT_1_MEMORY_WIDTH = 8


@dataclass(slots=True)
class _Scan:
    """The contents of the keys that are compared with the clusters.

    Attributes:
        owners: the cluster id that the owner index has for each item.
        unindexed: the clusters whose entries in the owner index are allowed to lag.
        ids: the item id in each row that has features.
        wrong_length: the rows whose features have the wrong length.
        sizes: the size that the size index has for each cluster.
        word_balance: for each row, the sum of the hashes of its item's words, minus that of the
            words under which it is indexed. It is 0 if the word index is right about the row.
    """

    owners: dict[str, str] = field(default_factory=dict)
    unindexed: list[str] = field(default_factory=list)
    ids: dict[int, str] = field(default_factory=dict)
    wrong_length: set[int] = field(default_factory=set)
    sizes: dict[str, int] = field(default_factory=dict)
    word_balance: dict[int, int] = field(default_factory=dict)
    decisions: dict[int, Decision] = field(default_factory=dict)
    held: list[HeldEntry] = field(default_factory=list)

    def read(self, redis: Redis, head: Head) -> None:
        """Read the keys, in place of whatever an earlier call has read."""
        keys = head.keys
        self.unindexed = unindexed(redis, keys)
        self.owners = read_owner_index(redis, keys)
        self.ids, self.word_balance, self.wrong_length = {}, {}, set()
        for row, item in scan_items(redis, keys.items):
            self.ids[row] = item.id
            self.word_balance[row] = sum(map(hash, item.words()))
            if not _has_right_length(head, item):
                self.wrong_length.add(row)
        for word, rows in word_index.scan_runs(redis, keys.words):
            for row in rows:
                self.word_balance[row] = self.word_balance.get(row, 0) - hash(word)
        self.sizes = read_size_index(redis, keys)
        self.decisions = read_all_decisions(redis, keys) if head.is_migrated else {}
        self.held = read_held_entries(redis, keys)


def find_faults(redis: Redis) -> tuple[Head, list[str]]:
    """Return the head, and a message for each fault in the stored collection."""
    scan = _Scan()
    commits_before = read_head(redis).count("commits")
    try:
        snapshot = take_snapshot(redis, lambda head: scan.read(redis, head))
    except (msgspec.DecodeError, UnicodeError, KeyError) as error:
        return read_head(redis), [f"a stored record cannot be read: {error!r}"]
    head = snapshot.head
    faults = [
        f"the record of cluster {quoted(name)} contradicts itself"
        for name, cluster in snapshot.clusters.items()
        if not _is_well_formed(name, cluster)
    ]
    if not faults:  # The other checks rely on well-formed clusters.
        faults += _check_owners(snapshot, scan)
        faults += _check_rows(snapshot, scan)
        faults += _check_successors(snapshot)
        faults += _check_totals(snapshot)
        faults += _check_embedder_and_tree(redis, head)
        if head.is_migrated:
            faults += _check_decisions(snapshot, scan.decisions)
            faults += _check_query_indexes(snapshot, scan)
        # Holding a report leaves no edit in the history, so there is no telling which entries
        # changed during the scan. They are checked only if nothing was committed at all.
        if head.count("commits") == commits_before:
            faults += _check_held_reports(snapshot, scan.held)
    if head.fields["state"] != SERVING:
        faults.append("Redis has lost published edits: run `clustermend catch-up`")
    return head, faults


def _has_right_length(head: Head, item: Item) -> bool:
    """Return whether an item has one value for each dimension, or for each sparse index."""
    manifest = head.manifest
    count = len(item.indices) // layout.ROW_BYTES if manifest.sparse else manifest.dimensions
    return len(item.values) == count * np.dtype(manifest.precision).itemsize


def _is_well_formed(name: str, cluster: Cluster) -> bool:
    """Return whether the parts of the cluster that is stored under `name` agree with each other."""
    size = len(cluster.items)
    return (
        cluster.id == name
        and len(cluster.rows) == size * layout.ROW_BYTES
        and len(cluster.truth or cluster.items) == size
        and (cluster.memory is None or _is_valid_memory(cluster.memory, size))
        and (size < 2 or bool((np.diff(unpack_rows(cluster.rows)) > 0).all()))
        and not (size and cluster.successors)
    )


def _check_owners(snapshot: Snapshot, scan: _Scan) -> Iterator[str]:
    """Check that each item is in one cluster, and that the owner index names that cluster."""
    deltas = [delta for edit in snapshot.concurrent_edits for delta in edit.deltas]
    moved = {item for delta in deltas for item in (*delta.gained, *delta.lost)}
    cluster_of: dict[str, str] = {}
    for cluster in snapshot.live():
        for item in cluster.items:
            if item in cluster_of:
                other = cluster_of[item]
                yield f"item {quoted(item)} is in {quoted(other)} and in {quoted(cluster.id)}"
            cluster_of[item] = cluster.id
    for item in sorted({item for item, _ in cluster_of.items() ^ scan.owners.items()} - moved):
        if item in scan.owners and cluster_of.get(item) in scan.unindexed:
            continue  # The index may lag for this cluster.
        actual = quoted(cluster_of[item]) if item in cluster_of else "none"
        indexed = quoted(scan.owners[item]) if item in scan.owners else "none"
        yield f"the cluster of item {quoted(item)} is {actual}, but the index says {indexed}"


def _check_rows(snapshot: Snapshot, scan: _Scan) -> Iterator[str]:
    """Check that the rows of the clusters' members are exactly the rows that have features."""
    deltas = [delta for edit in snapshot.concurrent_edits for delta in edit.deltas]
    moved = {row for delta in deltas for row in (*delta.gained_rows, *delta.lost_rows)}
    rows = Counter(row for cluster in snapshot.live() for row in cluster.row_list())
    for row, count in rows.items():
        if count > 1:
            yield f"row {row} belongs to {count} items"
    for row in sorted((rows.keys() ^ scan.ids.keys()) - moved):
        yield f"row {row} has " + ("no features" if row in rows else "features but no item")
    for row in sorted(scan.wrong_length):
        yield f"the features in row {row} have the wrong length"


def _check_successors(snapshot: Snapshot) -> Iterator[str]:
    """Check that every successor of a retired cluster exists."""
    for cluster in snapshot.clusters.values():
        for name in cluster.successors:
            if name not in snapshot.clusters:
                yield f"the successor {quoted(name)} of cluster {quoted(cluster.id)} is missing"


def _check_query_indexes(snapshot: Snapshot, scan: _Scan) -> Iterator[str]:
    """Check what `list` and `search` read: the size index, the items' ids and the word index."""
    edits = snapshot.concurrent_edits
    edited = {delta.cluster for edit in edits for delta in edit.deltas}
    sizes = {cluster.id: len(cluster.items) for cluster in snapshot.live()}
    for name in sorted({name for name, _ in sizes.items() ^ scan.sizes.items()} - edited):
        yield f"the index of sizes is wrong about cluster {quoted(name)}"
    for cluster in snapshot.live():
        for row, item in zip(cluster.row_list(), cluster.items, strict=True):
            if scan.ids.get(row, item) != item:
                yield f"row {row} is item {quoted(item)}, but has the id {quoted(scan.ids[row])}"
    # An add or a remove rewrites runs of other rows too, which a scan may then miss or see twice.
    if not any(edit.subject is not None for edit in edits):
        for row, balance in scan.word_balance.items():
            if balance:
                yield f"the word index is wrong about row {row}"


def _check_decisions(snapshot: Snapshot, decisions: dict[int, Decision]) -> Iterator[str]:
    """Check that each decision holds, and is listed in the clusters of the items that it names."""
    edits = snapshot.concurrent_edits
    ended = {decision.number for edit in edits for decision in edit.ended}
    added_or_removed = {edit.subject for edit in edits}
    edited = {delta.cluster for edit in edits for delta in edit.deltas}
    cluster_of = {item: cluster.id for cluster in snapshot.live() for item in cluster.items}
    listed = {(cluster.id, n) for cluster in snapshot.live() for n in cluster.decisions}
    for number, decision in decisions.items():
        members = {*decision.statement.members()}
        name = f"decision {quoted(decision.event)}"
        if number in ended or members & added_or_removed:
            continue
        if unknown := members - cluster_of.keys():
            yield f"{name} mentions item {quoted(min(unknown))}, which does not exist"
        elif not decision.statement.holds(cluster_of):
            yield f"{name} does not hold"
        else:
            for cluster in sorted({cluster_of[item] for item in members} - edited):
                if (cluster, number) not in listed:
                    yield f"cluster {quoted(cluster)} does not list {name}"
    stored = snapshot.head.count("decisions")
    if not edits and stored != len(decisions):
        yield f"the total `decisions` is stored as {stored}, but is {len(decisions)}"


def _check_held_reports(snapshot: Snapshot, entries: list[HeldEntry]) -> Iterator[str]:
    """Check that each entry of held reports is listed in its clusters, and the total of reports."""
    for entry in entries:
        for name in entry.clusters:
            cluster = snapshot.clusters.get(name)
            if not (cluster and cluster.items and entry.number in cluster.held):
                report = quoted(entry.reports[0].event)
                yield f"cluster {quoted(name)} lacks the held report {report}"
    stored = snapshot.head.count("held")
    count = sum(len(entry.reports) for entry in entries)
    if stored != count:
        yield f"the total `held` is stored as {stored}, but is {count}"


def _check_totals(snapshot: Snapshot) -> Iterator[str]:
    """Check the head's totals and its edit counter against the clusters."""
    head, live = snapshot.head, snapshot.live()
    actual = {"clusters": len(live), "items": sum(len(cluster.items) for cluster in live)}
    if head.manifest.audited:
        cells = [(c.id, label) for c in live for label in c.truth or () if label != UNAUDITED]
        actual |= errors([name for name, _ in cells], [label for _, label in cells])._asdict()
    for name, count in actual.items():
        if head.count(name) != count:
            yield f"the total `{name}` is stored as {head.count(name)}, but is {count}"
    last = max((max(c.edit, c.stamp) for c in snapshot.clusters.values()), default=0)
    if last > head.count("edits"):
        yield f"edit {last} is beyond the counter of edits"


def _check_embedder_and_tree(redis: Redis, head: Head) -> Iterator[str]:
    """Check that the text embedder exists, and that the global tree is intact."""
    if head.manifest.features == "text" and not has_embedder(redis, head.keys):
        yield "the text model is missing"
    if head.tree is None:
        return
    try:
        is_intact = _is_a_tree(read_tree(redis, head.keys, head.tree), head.tree.leaves)
    except (Conflict, ValueError, IndexError):
        is_intact = read_head(redis).tree != head.tree  # A rebuild may just have dropped it.
    if not is_intact:
        yield "the global tree is missing or damaged: run `clustermend rebuild`"


def _is_a_tree(tree: Tree, leaves: int) -> bool:
    """Return whether the arrays describe a binary tree with this many leaves.

    Each node covers an interval of the leaves, and node n divides its interval after leaf n. In a
    tree, the halves of all nodes and the root's interval are exactly the nodes and the leaves.
    """
    if len(np.unique(tree.order)) != leaves or {len(tree.start), len(tree.size)} != {leaves - 1}:
        return False
    gap = np.arange(leaves - 1)
    first = tree.start.astype(np.int64)
    last = first + tree.size - 1
    # The interval from leaf a to leaf b is encoded as the number a * leaves + b.
    children = np.concatenate([first * leaves + gap, (gap + 1) * leaves + last, [leaves - 1]])
    nodes = np.concatenate([first * leaves + last, np.arange(leaves) * (leaves + 1)])
    return np.array_equal(np.sort(children), np.sort(nodes))


def _is_valid_memory(memory: bytes, size: int) -> bool:
    """Return whether a cluster's memory decodes to `size` rows of a known width."""
    try:
        return unpack_memory(memory, size, None).shape[1] in (MEMORY_WIDTH, _FORMAT_1_MEMORY_WIDTH)
    except (ValueError, TypeError, ZeroDivisionError):
        return False
