"""A new global tree for a collection in use.

It is written under a name that nothing reads yet, and the head then switches to it in one step. If
this dies half-way, workers see no difference, and the next run clears away what it left.
"""

import msgspec
import numpy as np

from clustermend.data.arrays import Ints, Linkage, Rows
from clustermend.trees.tree import Tree
from clustermend_worker.admin.progress import StageProgress
from clustermend_worker.errors import Conflict, UserError
from clustermend_worker.features.trees import Builder, build_tree
from clustermend_worker.settings import Settings
from clustermend_worker.store import blobs
from clustermend_worker.store.arrays import unpack_rows
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import read_similarity
from clustermend_worker.store.head import PLACEMENT_RULE_FIELD, Head, read_head
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import unpack_cluster
from clustermend_worker.store.transaction import Transaction, chunks


def rebuild_tree(
    settings: Settings,
    builder: Builder = "auto",
    progress: StageProgress = lambda stage, share: None,
) -> Head:
    """Build a tree over the items of today, and switch to it. No cluster changes."""
    with Redis(settings) as redis:
        head = read_head(redis)
        keys = head.keys
        if head.manifest.features == "none":
            raise UserError(f"collection {head.collection} has no features to build a tree from")
        if settings.tree == "local":
            raise UserError("local trees are made edit by edit: give --tree global or robust")
        was_robust = head.tree is not None and head.tree.kind == "robust"
        kind = settings.tree or ("robust" if was_robust else "global")
        if not head.count("items"):
            raise UserError(f"collection {head.collection} has no items")
        rows, similarity = read_similarity(
            redis, head, lambda done: progress("Reading features", done)
        )
        linkage, made_by = build_tree(
            similarity, kind, builder, lambda share: progress("Building the tree", share)
        )
        tree = levelled_tree(redis, keys, linkage, rows)
        earlier = blobs.tree_tokens(redis, keys)
        info = blobs.write_tree(redis, keys, tree, kind, made_by)
        # Another rebuild drops trees only after it has changed the head. So if the head is
        # unchanged, nobody has dropped ours.
        switch = Transaction()
        switch.expect(keys.head, head.basis)
        switch.put(keys.head, {"tree": msgspec.json.encode(info)})
        switch.delete(
            keys.head, [PLACEMENT_RULE_FIELD]
        )  # It is learnt again, from the clusters of today.
        try:
            switch.run(redis)
        except Conflict:
            blobs.drop_trees(redis, keys, {info.token})
            raise UserError("the collection was replaced or rebuilt meanwhile; try again") from None
        drop_earlier_trees(redis, keys, earlier, rows)
        return read_head(redis)


def levelled_tree(redis: Redis, keys: Keys, linkage: Linkage, rows: Rows) -> Tree:
    """The tree of these rows, with the level that today's clusters show."""
    (tree := Tree.from_linkage(linkage, rows)).set_level(stored_labels(redis, keys, rows))
    return tree


def stored_labels(redis: Redis, keys: Keys, rows: Rows) -> Ints:
    """A number for each row's cluster, up to the last of these. Edits meanwhile may blur a few."""
    labels = np.arange(rows[-1] + 1)
    for _, value in redis.scan(keys.clusters):
        members = unpack_rows(unpack_cluster(value).rows)
        labels[members[members < len(labels)]] = members[:1]
    return labels


def drop_earlier_trees(redis: Redis, keys: Keys, earlier: set[str], rows: Rows) -> None:
    """After a switch to a tree over these rows."""
    blobs.drop_trees(redis, keys, earlier)
    not_in_tree = np.array(list(map(int, redis.call("SMEMBERS", keys.not_in_tree))), int)
    for in_tree in chunks(not_in_tree[np.isin(not_in_tree, rows)].tolist()):
        redis.call("SREM", keys.not_in_tree, *in_tree)
