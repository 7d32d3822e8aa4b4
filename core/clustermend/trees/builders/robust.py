"""The robust tree: average linkage inside *blobs* of a minimum size, and then across the blobs.

In a plain tree an outlier joins last, right under the root. Here it sits in a blob with its nearest
items. The paper takes its blobs from Balcan and Gupta's "Robust hierarchical clustering". The blobs
here are a variant, and carry none of that algorithm's guarantees. They are found in three steps:

1. List each item's 8 nearest neighbours, leaving out any that tie with the ninth.
2. Take the pairs of mutual neighbours, those with the most shared neighbours first, and unite their
   groups unless both have 8 items already. A group of 8 or more is a blob.
3. Move each smaller group to the blob that is most similar by its members' lists. If the lists name
   no blob, as in a small disconnected component, the group stays by itself.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints, Linkage
from clustermend.data.labels import rows_by_code
from clustermend.data.similarity import Similarity, Vectors
from clustermend.trees.builders.exact import exact_linkage
from clustermend.trees.builders.neighbours import Neighbours, Search, exact_neighbours
from clustermend.trees.builders.products import paired_products, shared_columns
from clustermend.trees.builders.progress import Progress, silent, stage

MIN_BLOB_SIZE = 8
"""The size at which a group is a blob, and the number of neighbours that each item lists.

A true cluster with fewer items may end up in a blob with another one.
"""

Linker: TypeAlias = Callable[[Similarity, Ints | None, Progress], Linkage]
"""A function that builds the average-linkage tree of the items, or of the given groups of them."""


def robust_linkage(
    similarity: Similarity,
    progress: Progress = silent,
    search: Search = exact_neighbours,
    link: Linker = exact_linkage,
) -> Linkage:
    """Build the robust tree. Its heights are 1 - average similarity, and need not be monotone."""
    n = len(similarity)
    if n < 2 * MIN_BLOB_SIZE:
        return link(similarity, None, progress)
    searched = similarity
    if isinstance(similarity, Vectors):
        searched = Vectors(shared_columns(similarity.data))
    blob_of = find_blobs(search(searched, MIN_BLOB_SIZE + 1, stage(progress, 0, 0.7)))
    sizes = np.bincount(blob_of)
    members = rows_by_code(blob_of)
    tree = np.empty((n - 1, 4))
    joins_made = 0

    def append_subtree(subtree: Linkage, leaves: Ints) -> int:
        """Copy a subtree whose leaves are the given nodes into `tree`, and return its root."""
        nonlocal joins_made
        nodes = np.concatenate([leaves, n + joins_made + np.arange(len(subtree))])
        subtree[:, :2] = nodes[subtree[:, :2].astype(int)]
        tree[joins_made : joins_made + len(subtree)] = subtree
        joins_made += len(subtree)
        return int(nodes[-1])

    # Link the items within each blob.
    roots = np.array([rows[0] for rows in members])
    for blob in np.flatnonzero(sizes > 1).tolist():
        inside = similarity.take(members[blob])
        if isinstance(inside, Vectors):
            inside = inside.without_unused_columns()
        roots[blob] = append_subtree(link(inside, None, silent), members[blob])
        progress(0.7 + 0.2 * joins_made / n)

    # Link the blobs. That tree's sizes count blobs, so they are replaced by counts of items.
    top = link(similarity, blob_of, stage(progress, 0.9, 1))
    item_counts = sizes.tolist()
    for a, b in top[:, :2].astype(int).tolist():
        item_counts.append(item_counts[a] + item_counts[b])
    top[:, 3] = item_counts[len(sizes) :]
    append_subtree(top, roots)
    return tree


def find_blobs(lists: Neighbours) -> Ints:
    """Return each item's blob, numbered from 0, given lists of `MIN_BLOB_SIZE + 1` neighbours."""
    n = len(lists.rows)
    # The last neighbour serves only as a cutoff. Each entry above it is an edge of a graph.
    values, cutoff = lists.similarity[:, :-1], lists.similarity[:, -1]
    item, rank = np.nonzero(values > cutoff[:, None])
    neighbour, similarity = lists.rows[item, rank], values[item, rank]
    groups = _grow_groups(n, *_mutual_neighbours(n, item, neighbour, rank, similarity))
    margin = similarity - np.where(np.isfinite(cutoff), cutoff, 0)[item]
    groups = _attach_small_groups(groups, item, neighbour, margin)
    return np.unique(groups, return_inverse=True)[1]


def _mutual_neighbours(
    n: int, item: Ints, neighbour: Ints, rank: Ints, similarity: Floats
) -> tuple[Ints, Ints]:
    """Return the pairs that list each other, sorted by shared neighbours, similarity and row.

    A shared neighbour counts for more the higher it ranks in both lists. Each item counts as the
    first entry of its own list.
    """
    rank_weights = (MIN_BLOB_SIZE - rank).astype(np.float64)
    weights = sparse.csr_array((rank_weights, (item, neighbour)), (n, n))
    weights = weights + (MIN_BLOB_SIZE + 1) * sparse.eye_array(n, format="csr")
    has_reverse_edge = np.isin(item * n + neighbour, neighbour.astype(np.int64) * n + item)
    is_mutual = (item < neighbour) & has_reverse_edge
    a, b = item[is_mutual], neighbour[is_mutual]
    shared = paired_products(weights, a, b)
    order = np.lexsort((b, a, -similarity[is_mutual], -shared))
    return a[order], b[order]


def _grow_groups(n: int, first: Ints, second: Ints) -> Ints:
    """Unite the groups of each pair in turn, unless both are blobs. Return each item's group."""
    group_of = list(range(n))
    members = [[item] for item in range(n)]
    for a, b in zip(first.data, second.data, strict=True):
        small, large = group_of[a], group_of[b]
        if len(members[small]) > len(members[large]):
            small, large = large, small
        if small != large and len(members[small]) < MIN_BLOB_SIZE:
            for item in members[small]:
                group_of[item] = large
            members[large] += members[small]
    return np.array(group_of)


def _attach_small_groups(groups: Ints, item: Ints, neighbour: Ints, margin: Floats) -> Ints:
    """Move each group that is too small to the blob that its members vote for.

    Each edge from `item` to `neighbour` is a vote, weighted by the `margin` of its similarity over
    the item's cutoff. This repeats, because a group that has moved can draw others after it.
    """
    n = len(groups)
    while True:
        in_small_group = np.bincount(groups)[groups] < MIN_BLOB_SIZE
        from_small = in_small_group[item]
        item, neighbour, margin = item[from_small], neighbour[from_small], margin[from_small]
        is_vote = ~in_small_group[neighbour]
        if not is_vote.any():
            return groups
        group_and_blob = (groups[item[is_vote]], groups[neighbour[is_vote]])
        votes = sparse.csr_array((margin[is_vote], group_and_blob), (n, n)).tocoo()
        order = np.lexsort((-votes.data, votes.row))
        voters, winner = np.unique(votes.row[order], return_index=True)
        target = np.arange(n)
        target[voters] = votes.col[order[winner]]
        groups = target[groups]
