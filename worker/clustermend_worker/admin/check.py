"""Verifying a stored collection: everything that is kept twice must agree.

The indexes are scanned, not read at one instant, so items that an edit moved meanwhile are left out
of the comparison with them. The clusters and the totals are from one instant.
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
from clustermend_worker.store.blobs import read_tree
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import scan_items
from clustermend_worker.store.head import SERVING, Head, read_head
from clustermend_worker.store.held import HeldEntry, unpack_entry
from clustermend_worker.store.layout import UNAUDITED, Cluster, Decision, Item
from clustermend_worker.store.owners import unindexed
from clustermend_worker.store.snapshot import Snapshot, take_snapshot

_FORMAT_1_WIDTH = 8  # A cluster keeps that format's memory until it is next edited.


@dataclass(slots=True)
class _Indexes:
    owners: dict[str, str] = field(default_factory=dict)
    unindexed: list[str] = field(default_factory=list)
    rows: set[int] = field(default_factory=set)
    misshapen: list[int] = field(default_factory=list)
    ids: dict[int, str] = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)
    words: dict[int, int] = field(default_factory=dict)
    decisions: dict[int, Decision] = field(default_factory=dict)
    held: list[HeldEntry] = field(default_factory=list)


def find_faults(redis: Redis) -> tuple[Head, list[str]]:
    """The head, and all that is wrong with the collection."""
    indexes = _Indexes()

    def read_indexes(head: Head) -> None:
        indexes.unindexed = unindexed(redis, head.keys)
        owners = redis.scan(head.keys.owners)
        indexes.owners = {item.decode(): cluster.decode() for item, cluster in owners}
        indexes.ids, indexes.words, misshapen = {}, {}, set()
        for row, item in scan_items(redis, head.keys.items):
            indexes.ids[row], indexes.words[row] = item.id, sum(map(hash, item.words()))
            misshapen.update([] if _fits(head, item) else [row])
        indexes.rows, indexes.misshapen = set(indexes.ids), sorted(misshapen)
        # Each word in the index cancels that of its row, so all must come to 0.
        for word, rows in map(word_index.parse, dict(redis.scan(head.keys.words, "ZSCAN"))):
            for row in rows:
                indexes.words[row] = indexes.words.get(row, 0) - hash(word)
        indexes.sizes = {name.decode(): -int(n) for name, n in redis.scan(head.keys.sizes, "ZSCAN")}
        stored = redis.scan(head.keys.decisions) if head.is_migrated else ()
        indexes.decisions = {int(n): layout.unpack_decision(value) for n, value in stored}
        indexes.held = [*map(unpack_entry, dict(redis.scan(head.keys.held)).values())]

    commits = read_head(redis).count("commits")
    try:
        snapshot = take_snapshot(redis, read_indexes)
    except (msgspec.DecodeError, UnicodeError, KeyError) as error:
        return read_head(redis), [f"a stored record cannot be read: {error!r}"]
    faults = [fault for name, c in snapshot.clusters.items() for fault in _shape(name, c)]
    if not faults:
        faults = [*_membership(snapshot, indexes), *_totals(snapshot), *_tree(redis, snapshot.head)]
        if snapshot.head.is_migrated:
            faults += [*_decisions(snapshot, indexes.decisions), *_look_ups(snapshot, indexes)]
        if snapshot.head.count("commits") == commits:  # A held report leaves no history to go by.
            faults += _held(snapshot, indexes.held)
    if snapshot.head.fields["state"] != SERVING:
        faults.append("Redis has lost published edits: run `clustermend catch-up`")
    return snapshot.head, faults


def _fits(head: Head, item: Item) -> bool:
    manifest = head.manifest
    count = len(item.indices) // layout.ROW_BYTES if manifest.sparse else manifest.dimensions
    return len(item.values) == count * np.dtype(manifest.precision).itemsize


def _shape(name: str, cluster: Cluster) -> Iterator[str]:
    size = len(cluster.items)
    whole = (
        cluster.id == name
        and len(cluster.rows) == size * layout.ROW_BYTES
        and len(cluster.truth or cluster.items) == size
        and (cluster.memory is None or _memory_fits(cluster.memory, size))
        and (size < 2 or bool((np.diff(unpack_rows(cluster.rows)) > 0).all()))
        and not (size and cluster.successors)
    )
    if not whole:
        yield f"the record of cluster {quoted(name)} contradicts itself"


def _membership(snapshot: Snapshot, indexes: _Indexes) -> Iterator[str]:
    deltas = [delta for edit in snapshot.concurrent_edits for delta in edit.deltas]
    moved = {item for delta in deltas for item in delta.gained + delta.lost}
    moved_rows = {row for delta in deltas for row in delta.gained_rows + delta.lost_rows}
    home: dict[str, str] = {}
    rows: Counter[int] = Counter()
    for cluster in snapshot.live():
        rows.update(cluster.row_list())
        for item in cluster.items:
            if item in home:
                yield f"item {quoted(item)} is in {quoted(home[item])} and in {quoted(cluster.id)}"
            home[item] = cluster.id
    for item in sorted({item for item, _ in home.items() ^ indexes.owners.items()} - moved):
        if item in indexes.owners and home.get(item) in indexes.unindexed:
            continue
        held, indexed = (quoted(m[item]) if item in m else "none" for m in (home, indexes.owners))
        yield f"the cluster of item {quoted(item)} is {held}, but the index says {indexed}"
    yield from (f"row {row} belongs to {n} items" for row, n in rows.items() if n > 1)
    for row in sorted((rows.keys() ^ indexes.rows) - moved_rows):
        yield f"row {row} has " + ("no features" if row in rows else "features but no item")
    yield from (f"the features in row {row} have the wrong length" for row in indexes.misshapen)
    for cluster in snapshot.clusters.values():
        for name in cluster.successors:
            if name not in snapshot.clusters:
                yield f"the successor {quoted(name)} of cluster {quoted(cluster.id)} is missing"


def _look_ups(snapshot: Snapshot, indexes: _Indexes) -> Iterator[str]:
    edits = snapshot.concurrent_edits
    edited = {delta.cluster for edit in edits for delta in edit.deltas}
    sizes = {cluster.id: len(cluster.items) for cluster in snapshot.live()}
    for name in sorted({name for name, _ in sizes.items() ^ indexes.sizes.items()} - edited):
        yield f"the index of sizes is wrong about cluster {quoted(name)}"
    for cluster in snapshot.live():
        for row, item in zip(cluster.row_list(), cluster.items, strict=True):
            if indexes.ids.get(row, item) != item:
                yield f"row {row} is item {quoted(item)}, but has the id {quoted(indexes.ids[row])}"
    # An add or a remove rewrites runs of other rows too, which a scan may then miss or see twice.
    if not any(edit.subject is not None for edit in edits):
        yield from (f"the word index is wrong about row {r}" for r, n in indexes.words.items() if n)


def _decisions(snapshot: Snapshot, decisions: dict[int, Decision]) -> Iterator[str]:
    edits = snapshot.concurrent_edits
    ended = {decision.number for edit in edits for decision in edit.ended}
    gone = {edit.subject for edit in edits}
    edited = {delta.cluster for edit in edits for delta in edit.deltas}
    home = {item: cluster.id for cluster in snapshot.live() for item in cluster.items}
    listed = {(cluster.id, n) for cluster in snapshot.live() for n in cluster.decisions}
    for number, decision in decisions.items():
        members, name = {*decision.statement.members()}, f"decision {quoted(decision.event)}"
        if number in ended or members & gone:
            continue
        if unknown := members - home.keys():
            yield f"{name} mentions item {quoted(min(unknown))}, which does not exist"
        elif not decision.statement.holds(home):
            yield f"{name} does not hold"
        else:
            for cluster in sorted({home[item] for item in members} - edited):
                if (cluster, number) not in listed:
                    yield f"cluster {quoted(cluster)} does not list {name}"
    stored = snapshot.head.count("decisions")
    if not edits and stored != len(decisions):
        yield f"the total `decisions` is stored as {stored}, but is {len(decisions)}"


def _held(snapshot: Snapshot, entries: list[HeldEntry]) -> Iterator[str]:
    for entry in entries:
        for name in entry.clusters:
            cluster = snapshot.clusters.get(name)
            if not (cluster and cluster.items and entry.number in cluster.held):
                report = quoted(entry.reports[0].event)
                yield f"cluster {quoted(name)} lacks the held report {report}"
    if (stored := snapshot.head.count("held")) != (count := sum(len(e.reports) for e in entries)):
        yield f"the total `held` is stored as {stored}, but is {count}"


def _totals(snapshot: Snapshot) -> Iterator[str]:
    head, live = snapshot.head, snapshot.live()
    actual = {"clusters": len(live), "items": sum(len(cluster.items) for cluster in live)}
    if head.manifest.audited:
        cells = [(c.id, label) for c in live for label in c.truth or () if label != UNAUDITED]
        actual |= errors([name for name, _ in cells], [label for _, label in cells])._asdict()
    for name, count in actual.items():
        if head.count(name) != count:
            yield f"the total `{name}` is stored as {head.count(name)}, but is {count}"
    if (last := max((c.edit for c in snapshot.clusters.values()), default=0)) > head.count("edits"):
        yield f"edit {last} is beyond the counter of edits"


def _tree(redis: Redis, head: Head) -> Iterator[str]:
    if head.manifest.features == "text" and not redis.call("EXISTS", head.keys.embedder):
        yield "the text model is missing"
    if head.tree is None:
        return
    try:
        whole = _is_a_tree(read_tree(redis, head.keys, head.tree), head.tree.leaves)
    except (Conflict, ValueError, IndexError):
        whole = read_head(redis).tree != head.tree  # A rebuild has dropped it.
    if not whole:
        yield "the global tree is missing or damaged: run `clustermend rebuild`"


def _is_a_tree(tree: Tree, leaves: int) -> bool:
    """Each node's two children, the intervals on either side of its gap, are nodes or leaves."""
    if len(np.unique(tree.order)) != leaves or {len(tree.start), len(tree.size)} != {leaves - 1}:
        return False
    gap, first = np.arange(leaves - 1), tree.start.astype(np.int64)
    last = first + tree.size - 1
    children = np.concatenate([first * leaves + gap, (gap + 1) * leaves + last, [leaves - 1]])
    nodes = np.concatenate([first * leaves + last, np.arange(leaves) * (leaves + 1)])
    return np.array_equal(np.sort(children), np.sort(nodes))


def _memory_fits(memory: bytes, size: int) -> bool:
    try:
        return unpack_memory(memory, size, None).shape[1] in (MEMORY_WIDTH, _FORMAT_1_WIDTH)
    except (ValueError, TypeError, ZeroDivisionError):
        return False
