"""Storing a data set as a collection.

Everything is written under keys that nothing reads yet, and the head then switches to them in one
step. If a load dies half-way, readers see no difference, and the next load deletes what it left.
"""

import dataclasses
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import msgspec

from clustermend.data.arrays import Linkage, Rows
from clustermend.data.labels import encode, rows_by_code
from clustermend.measures import errors
from clustermend.trees.tree import Tree
from clustermend_worker.admin.manifest import manifest_of
from clustermend_worker.admin.progress import StageProgress
from clustermend_worker.admin.sync.baseline import baseline_of
from clustermend_worker.engine.cluster_ids import free_prefix, new_id
from clustermend_worker.errors import Conflict, NotLoaded, UserError
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.features.trees import Builder, build_tree
from clustermend_worker.settings import Settings
from clustermend_worker.store import baseline, blobs, layout, loads, sizes, word_index
from clustermend_worker.store.arrays import pack_rows
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import stored_matrix, to_items
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import Cluster, Item, Manifest, TreeInfo, TreeOrigin
from clustermend_worker.store.outbox import read_redis_time

Cut = Callable[[Linkage], list[str | None]] | None
"""A function that cuts a tree into clusters, and returns the cluster id of each item."""


class _Hierarchy(NamedTuple):
    """The linkage matrix of a load's tree, with its kind and a phrase that says what built it."""

    linkage: Linkage
    kind: TreeOrigin
    made_by: str


def store_dataset(
    dataset: Dataset,
    settings: Settings,
    replace: bool = False,
    builder: Builder = "auto",
    progress: StageProgress = lambda stage, share: None,
    cut: Cut = None,
) -> Head:
    """Build the tree and store the collection, which appears all at once. Return the new head.

    With `cut`, the clusters are cut from the tree instead of being taken from the data set.
    """
    with Redis(settings) as redis:
        previous = head_to_replace(redis, replace)

        # 1. Work out the tree and the clusters, without writing anything.
        hierarchy = _find_hierarchy(dataset, settings, builder, progress, cut is not None)
        if cut is not None and hierarchy is not None:
            dataset = dataclasses.replace(dataset, clusters=cut(hierarchy.linkage))
        labels, id_prefix = _cluster_ids(dataset)
        tree = None
        # With local trees, a tree that was built only to be cut is not stored.
        if hierarchy is not None and (settings.tree != "local" or hierarchy.kind == "own"):
            tree = Tree.from_linkage(hierarchy.linkage)
            tree.set_cluster_heights(encode(labels)[1])

        # 2. Claim a new generation of keys, and make room by deleting what dead loads have left.
        manifest = manifest_of(dataset, id_prefix)
        keys = Keys(settings.collection, manifest.generation)
        loads.begin_load(redis, manifest.generation)
        loads.drop_unused_loads(redis)
        try:
            # 3. Write the collection, and switch the head to it.
            _write_items(redis, keys, dataset, manifest, labels, progress)
            info = None
            if hierarchy is not None and tree is not None:
                info = blobs.write_tree(redis, keys, tree, hierarchy.kind, hierarchy.made_by)
            _switch(redis, dataset, labels, manifest, info, previous)
        except Conflict:
            raise UserError(f"another load of {settings.collection} began meanwhile") from None
        finally:
            # 4. Delete the load that was replaced, or this one if it has failed.
            loads.end_load(redis, manifest.generation)
            loads.drop_unused_loads(redis)
        return read_head(redis)


def head_to_replace(redis: Redis, replace: bool) -> Head | None:
    """Return the head of the collection that a load would replace, or None if there is none.

    Raises UserError if the collection exists and `replace` is false.
    """
    try:
        head = read_head(redis)
    except NotLoaded:
        return None
    if not replace:
        raise UserError(
            f"collection {head.collection} exists, with {head.count('items'):,} items: "
            "give --replace to overwrite it and all its edits, or choose another --collection"
        )
    return head


def _find_hierarchy(
    dataset: Dataset, settings: Settings, builder: Builder, progress: StageProgress, will_cut: bool
) -> _Hierarchy | None:
    """Return the data set's own tree, or build one. Return None if none is needed or possible."""
    if dataset.linkage is not None:
        return _Hierarchy(dataset.linkage, "own", "the given linkage matrix")
    if (settings.tree == "local" and not will_cut) or dataset.similarity is None:
        return None
    kind: TreeOrigin = "robust" if settings.tree == "robust" else "global"
    linkage, made_by = build_tree(
        dataset.similarity, kind, builder, lambda share: progress("Building the tree", share)
    )
    return _Hierarchy(linkage, kind, made_by)


def _cluster_ids(dataset: Dataset) -> tuple[list[str], str]:
    """Return each item's cluster id, and a prefix for new ids that no given id clashes with.

    An item without a cluster gets a new cluster of its own.
    """
    given = dataset.clusters or [None] * len(dataset.ids)
    prefix = free_prefix(name for name in set(given) if name is not None)
    return [new_id(prefix, 0, row + 1) if c is None else c for row, c in enumerate(given)], prefix


def _write_items(
    redis: Redis,
    keys: Keys,
    dataset: Dataset,
    manifest: Manifest,
    labels: list[str],
    progress: StageProgress,
) -> None:
    """Write the items with their clusters and indexes, the sync baseline and the text embedder."""
    truth = _truth_codes(dataset)
    cluster_ids, codes = encode(labels)
    truth_sizes = Counter(code for code in truth or () if code != layout.UNAUDITED)
    hashes: dict[str, Iterable[tuple[Any, Any]]] = {
        keys.owners: zip(dataset.ids, labels, strict=True),
        keys.items: enumerate(map(layout.encode, _items(dataset, manifest))),
        keys.clusters: _packed_clusters(dataset, cluster_ids, rows_by_code(codes), truth),
        keys.truth_sizes: ((code, layout.pack_count(size)) for code, size in truth_sizes.items()),
    }
    done = 0
    total = 2 * len(labels) + len(cluster_ids) + len(truth_sizes)
    for key, fields in hashes.items():
        for written in loads.fill_new_hash(redis, key, fields):
            done += written
            progress("Storing", done / total)
    sizes.fill_size_index(redis, keys, Counter(labels))
    progress("Indexing words", 0)
    records = enumerate(Item(fields=record) for record in dataset.packed_records())
    word_index.write_words(redis, keys.words, records)
    baseline.write(redis, keys, baseline_of(dataset, codes))
    if dataset.embedder is not None:
        blobs.write_blob(redis, keys.embedder, "state", dataset.embedder)


def _truth_codes(dataset: Dataset) -> list[int] | None:
    """Return a number for each item's true cluster, or None if the data set has no true labels."""
    if dataset.truth is None:
        return None
    codes: dict[str, int] = {}
    return [
        layout.UNAUDITED if label is None else codes.setdefault(label, len(codes))
        for label in dataset.truth
    ]


def _items(dataset: Dataset, manifest: Manifest) -> Iterator[Item]:
    """Yield the item to store for each row of the data set."""
    items: Iterable[Item] = (Item() for _ in dataset.ids)
    if dataset.similarity is not None:
        items = to_items(stored_matrix(dataset.similarity), manifest.precision)
    for item, item_id, record in zip(items, dataset.ids, dataset.packed_records(), strict=True):
        yield Item(values=item.values, indices=item.indices, id=item_id, fields=record)


def _packed_clusters(
    dataset: Dataset, cluster_ids: list[str], members: list[Rows], truth: list[int] | None
) -> Iterator[tuple[str, bytes]]:
    """Yield each cluster's id and stored value. `members` has each cluster's rows."""
    for cluster_id, rows in zip(cluster_ids, members, strict=True):
        row_list = rows.tolist()
        cluster = Cluster(
            id=cluster_id,
            rows=pack_rows(rows),
            items=[dataset.ids[row] for row in row_list],
            truth=None if truth is None else [truth[row] for row in row_list],
        )
        yield cluster_id, layout.pack_stamped(cluster)


def _switch(
    redis: Redis,
    dataset: Dataset,
    labels: list[str],
    manifest: Manifest,
    tree: TreeInfo | None,
    previous: Head | None,
) -> None:
    """Work out the new load's totals, and switch the head to it."""
    totals = {
        "items": len(labels),
        "clusters": len(set(labels)),
        "rows": len(labels) - 1,  # This counter holds the last row that was given out.
        "history": 0,
        "decisions": 0,
    }
    if dataset.truth is not None:
        totals |= errors(labels, dataset.truth)._asdict()
    # Recovery compares the time of the load with commit ids, which come from Redis's clock.
    now = read_redis_time(redis)
    manifest = msgspec.structs.replace(manifest, loaded_at=now, replaces=previous is not None)
    loads.switch_to_load(redis, manifest, tree, totals, previous)
