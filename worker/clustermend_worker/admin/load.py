"""Storing a data set as a collection.

All is written under names that nothing reads yet, and the head then switches to them in one step.
If this dies half-way, readers see no difference, and the next run clears away what it left.
"""

import dataclasses
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any

import msgspec

from clustermend.data.arrays import Linkage, Rows
from clustermend.data.labels import encode, rows_by_code
from clustermend.measures import errors
from clustermend.trees.tree import Tree
from clustermend_worker.admin.manifest import manifest_of
from clustermend_worker.admin.progress import StageProgress
from clustermend_worker.admin.sync.baseline import entries_of
from clustermend_worker.engine.cluster_ids import free_prefix, new_id
from clustermend_worker.errors import Conflict, NotLoaded, UserError
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.features.trees import Builder, build_tree
from clustermend_worker.settings import Settings
from clustermend_worker.store import blobs, layout, upstream, word_index
from clustermend_worker.store.arrays import pack_rows
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import stored_matrix, to_items
from clustermend_worker.store.head import PLACEMENT_RULE_FIELD, SERVING, Head, read_head
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import Cluster, Item, Manifest, TreeInfo
from clustermend_worker.store.outbox import redis_time
from clustermend_worker.store.transaction import ABSENT, Transaction

Cut = Callable[[Linkage], list[str | None]] | None

_FIELDS = 1000


def store_dataset(
    dataset: Dataset,
    settings: Settings,
    replace: bool = False,
    builder: Builder = "auto",
    progress: StageProgress = lambda stage, share: None,
    cut: Cut = None,
) -> Head:
    """Build the tree and store the collection, which appears all at once.

    With `cut`, its clusters are cut from the tree.
    """
    with Redis(settings) as redis:
        previous = current_head(redis, replace)
        linkage, kind, made_by = _first_tree(dataset, settings, builder, progress, cut is not None)
        if cut is not None and linkage is not None:
            dataset = dataclasses.replace(dataset, clusters=cut(linkage))
        is_kept = linkage is not None and (settings.tree != "local" or kind == "own")
        tree = Tree.from_linkage(linkage) if linkage is not None and is_kept else None
        labels, prefix = _cluster_ids(dataset)
        if tree is not None:
            tree.set_level(encode(labels)[1])
        manifest = manifest_of(dataset, prefix)
        keys = Keys(settings.collection, manifest.generation)
        claim = ["HSET", keys.head, "loading", manifest.generation]
        redis.pipeline([claim, ["SADD", keys.generations, manifest.generation]])
        _drop_unused_loads(redis)
        try:
            _write_items(redis, keys, dataset, manifest, labels, progress)
            info = None if tree is None else blobs.write_tree(redis, keys, tree, kind, made_by)
            _switch(redis, keys, dataset, labels, manifest, info, previous)
        except Conflict:
            raise UserError(f"another load of {settings.collection} began meanwhile") from None
        finally:
            withdraw = Transaction(even_when_full=True)
            withdraw.add("SWAP", keys.head, "loading", manifest.generation, "")
            withdraw.add("SADD", keys.generations, manifest.generation)
            withdraw.run(redis)
            _drop_unused_loads(redis)
        return read_head(redis)


def current_head(redis: Redis, replace: bool) -> Head | None:
    """The collection that a load would replace, if it may."""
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


def _first_tree(
    dataset: Dataset, settings: Settings, builder: Builder, progress: StageProgress, is_needed: bool
) -> tuple[Linkage | None, Any, str]:
    if dataset.linkage is not None:
        return dataset.linkage, "own", "the given linkage matrix"
    if (settings.tree == "local" and not is_needed) or dataset.similarity is None:
        return None, None, ""
    kind = "robust" if settings.tree == "robust" else "global"
    linkage, made_by = build_tree(
        dataset.similarity, kind, builder, lambda share: progress("Building the tree", share)
    )
    return linkage, kind, made_by


def _cluster_ids(dataset: Dataset) -> tuple[list[str], str]:
    """Each item's cluster, with new ids for the singletons, and the prefix for new ids."""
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
    truth = _truth_codes(dataset)
    names, codes = encode(labels)
    sizes = Counter(code for code in truth or () if code != layout.UNAUDITED)
    hashes: dict[str, Iterable[tuple[Any, Any]]] = {
        keys.owners: zip(dataset.ids, labels, strict=True),
        keys.items: enumerate(map(layout.encode, items_of(dataset, manifest))),
        keys.clusters: _clusters(dataset, names, rows_by_code(codes), truth),
        keys.truth_sizes: ((code, layout.pack_count(size)) for code, size in sizes.items()),
    }
    done, total = 0, 2 * len(labels) + len(names) + len(sizes)
    for key, fields in hashes.items():
        pairs = iter(fields)
        while some := list(islice(pairs, _FIELDS)):
            done += redis.call("HSET", key, *chain.from_iterable(some))
            progress("Storing", done / total)
    sized = (part for name, n in Counter(labels).items() for part in (-n, name))
    while members := list(islice(sized, 2 * _FIELDS)):
        redis.call("ZADD", keys.sizes, *members)
    progress("Indexing words", 0)
    records = enumerate(Item(fields=record) for record in dataset.packed_records())
    word_index.write_words(redis, keys.words, records)
    upstream.write(redis, keys, entries_of(dataset, codes))
    if dataset.embedder is not None:
        blobs.write_blob(redis, keys.embedder, "state", dataset.embedder)


def _truth_codes(dataset: Dataset) -> list[int] | None:
    if dataset.truth is None:
        return None
    codes: dict[str, int] = {}
    return [
        layout.UNAUDITED if t is None else codes.setdefault(t, len(codes)) for t in dataset.truth
    ]


def items_of(dataset: Dataset, manifest: Manifest) -> Iterator[Item]:
    items: Iterable[Item] = (Item() for _ in dataset.ids)
    if dataset.similarity is not None:
        items = to_items(stored_matrix(dataset.similarity), manifest.precision)
    for item, name, record in zip(items, dataset.ids, dataset.packed_records(), strict=True):
        item.id, item.fields = name, record
        yield item


def _clusters(
    dataset: Dataset, names: list[str], members: list[Rows], truth: list[int] | None
) -> Iterator[tuple[str, bytes]]:
    for name, rows in zip(names, members, strict=True):
        cluster = Cluster(id=name, rows=pack_rows(rows))
        cluster.items = [dataset.ids[row] for row in rows.tolist()]
        cluster.truth = truth and [truth[row] for row in rows.tolist()]
        yield name, layout.pack_stamped(cluster)


def _switch(
    redis: Redis,
    keys: Keys,
    dataset: Dataset,
    labels: list[str],
    manifest: Manifest,
    tree: TreeInfo | None,
    previous: Head | None,
) -> None:
    totals = {
        "items": len(labels),
        "clusters": len(set(labels)),
        "rows": len(labels) - 1,
        "history": 0,
        "decisions": 0,
    }
    if dataset.truth is not None:
        totals |= errors(labels, dataset.truth)._asdict()
    # By Redis's clock, like the commit ids that it is compared with.
    now = redis_time(redis.call("TIME"))
    manifest = msgspec.structs.replace(manifest, loaded_at=now, replaces=previous is not None)
    switch = Transaction()
    was = previous.fields["manifest"] if previous else ABSENT
    switch.expect(keys.head, {"loading": manifest.generation, "manifest": was})
    described = {"manifest": msgspec.json.encode(manifest), "tree": msgspec.json.encode(tree)}
    switch.put(keys.head, {"format": layout.FORMAT, "state": SERVING, **described, **totals})
    switch.delete(keys.head, ["migrating", "syncing", "held", PLACEMENT_RULE_FIELD])
    # This creates the counter if need be. Otherwise edit numbers go on from the earlier load.
    switch.add("HINCRBY", keys.head, "edits", 0)
    switch.run(redis)


def _drop_unused_loads(redis: Redis) -> None:
    """Delete every load but the one in use and the one being written."""
    root = redis.keys
    stored, (manifest, loading) = redis.atomically(
        ["SMEMBERS", root.generations], ["HMGET", root.head, "manifest", "loading"]
    )
    in_use = manifest and msgspec.json.decode(manifest, type=Manifest).generation.encode()
    for generation in set(stored) - {in_use, loading}:
        keys = Keys(redis.settings.collection, generation.decode())
        blobs.drop_trees(redis, keys, blobs.tree_tokens(redis, keys))
        redis.pipeline([["UNLINK", *keys.of_generation()], ["SREM", root.generations, generation]])
