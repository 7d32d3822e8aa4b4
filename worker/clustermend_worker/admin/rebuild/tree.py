"""Building a new global tree for a collection that is in use.

The tree is written under a key that nothing reads yet, and the head then switches to it in one
step. If a rebuild dies half-way, workers see no difference, and the next one deletes what it left.
"""

import msgspec
import numpy as np

from clustermend.data.arrays import Ints, Linkage, Rows
from clustermend.trees.tree import Tree
from clustermend_worker.admin.progress import StageProgress
from clustermend_worker.errors import Conflict, UserError
from clustermend_worker.features.trees import Builder, build_tree
from clustermend_worker.settings import Settings
from clustermend_worker.store import blobs, not_in_tree
from clustermend_worker.store.arrays import unpack_rows
from clustermend_worker.store.clusters import scan_clusters
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import read_similarity
from clustermend_worker.store.head import PLACEMENT_RULE_FIELD, Head, read_head
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import TreeInfo
from clustermend_worker.store.transaction import Transaction


def rebuild_tree(
    settings: Settings,
    builder: Builder = "auto",
    progress: StageProgress = lambda stage, share: None,
) -> Head:
    """Build a tree over the current items, switch to it, and return the new head.

    No cluster changes.
    """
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
        tree = tree_for_clusters(redis, keys, linkage, rows)
        earlier_trees = blobs.tree_tokens(redis, keys)
        _switch_to_tree(redis, head, blobs.write_tree(redis, keys, tree, kind, made_by))
        clean_up_after_switch(redis, keys, earlier_trees, rows)
        return read_head(redis)


def _switch_to_tree(redis: Redis, head: Head, tree: TreeInfo) -> None:
    """Make a stored tree the current one. If the head has changed, delete the tree and raise."""
    keys = head.keys
    switch = Transaction()
    # Another rebuild drops trees only after it has changed the head. So if the head is unchanged,
    # nobody has dropped ours.
    switch.expect(keys.head, head.basis)
    switch.put(keys.head, {"tree": msgspec.json.encode(tree)})
    # Without a stored placement rule, workers learn a new one from the current clusters.
    switch.delete(keys.head, [PLACEMENT_RULE_FIELD])
    try:
        switch.run(redis)
    except Conflict:
        blobs.drop_trees(redis, keys, {tree.token})
        raise UserError("the collection was replaced or rebuilt meanwhile; try again") from None


def tree_for_clusters(redis: Redis, keys: Keys, linkage: Linkage, rows: Rows) -> Tree:
    """Return the tree over these rows, with the height at which the stored clusters end."""
    tree = Tree.from_linkage(linkage, rows)
    tree.set_cluster_heights(stored_labels(redis, keys, rows))
    return tree


def stored_labels(redis: Redis, keys: Keys, rows: Rows) -> Ints:
    """Return a cluster label for every row from 0 up to the last of these ascending rows.

    A cluster's label is its first row. The clusters are scanned, so edits that are made meanwhile
    may leave a few labels wrong.
    """
    labels = np.arange(rows[-1] + 1)
    for cluster in scan_clusters(redis, keys):
        members = unpack_rows(cluster.rows)
        labels[members[members < len(labels)]] = members[:1]
    return labels


def clean_up_after_switch(redis: Redis, keys: Keys, earlier_trees: set[str], rows: Rows) -> None:
    """Delete the earlier trees, and record that the new tree covers these rows."""
    blobs.drop_trees(redis, keys, earlier_trees)
    not_in_tree.mark_rows_as_in_tree(redis, keys, rows)
