"""The robust tree: average linkage inside blobs of a minimum size, then across the blobs.

In a plain tree an outlier joins last, and hangs off the root. Here it sits in a blob with its
nearest items. The paper takes its blobs from Balcan and Gupta's "Robust hierarchical clustering";
these are a variant, and carry none of that algorithm's guarantees.

1. List each item's 8 nearest, less any that tie with the ninth.
2. Take the pairs that list each other, those with most shared neighbours first, and unite their
   groups unless both have 8 items already. A group of 8 or more is a blob.
3. Each smaller group joins the blob that its lists find most similar. If they name no blob, as in
   a small disconnected part, it stays by itself.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints, Linkage
from clustermend.data.labels import rows_by_code
from clustermend.data.similarity import Similarity, Vectors
from clustermend.trees.builders.exact import exact_linkage
from clustermend.trees.builders.neighbours import Neighbours, Search, nearest
from clustermend.trees.builders.products import paired_products, shared_columns
from clustermend.trees.builders.progress import Progress, silent, stage

BLOB = 8

Linker: TypeAlias = Callable[[Similarity, Ints | None, Progress], Linkage]
"""Builds the tree of the items, or of the given groups of them."""


def robust_linkage(
    similarity: Similarity,
    progress: Progress = silent,
    search: Search = nearest,
    link: Linker = exact_linkage,
) -> Linkage:
    """The robust tree. Its heights are 1 - average similarity, and need not be monotone."""
    n = len(similarity)
    if n < 2 * BLOB:
        return link(similarity, None, progress)
    searched = (
        Vectors(shared_columns(similarity.data)) if isinstance(similarity, Vectors) else similarity
    )
    blobs = find_blobs(search(searched, BLOB + 1, stage(progress, 0, 0.7)))
    sizes = np.bincount(blobs)
    members = rows_by_code(blobs)
    roots = np.array([rows[0] for rows in members])
    tree, filled = np.empty((n - 1, 4)), 0

    def graft(branch: Linkage, leaves: Ints) -> int:
        nonlocal filled
        nodes = np.concatenate([leaves, n + filled + np.arange(len(branch))])
        branch[:, :2] = nodes[branch[:, :2].astype(int)]
        tree[filled : filled + len(branch)] = branch
        filled += len(branch)
        return int(nodes[-1])

    for blob in np.flatnonzero(sizes > 1).tolist():
        inside = similarity.take(members[blob])
        inside = inside.narrow() if isinstance(inside, Vectors) else inside
        roots[blob] = graft(link(inside, None, silent), members[blob])
        progress(0.7 + 0.2 * filled / n)
    across = link(similarity, blobs, stage(progress, 0.9, 1))
    counts = sizes.tolist()
    for a, b in across[:, :2].astype(int).tolist():
        counts.append(counts[a] + counts[b])
    across[:, 3] = counts[len(sizes) :]
    graft(across, roots)
    return tree


def find_blobs(lists: Neighbours) -> Ints:
    """Each item's blob, numbered from 0, given lists of `BLOB + 1` neighbours."""
    values, cutoff = lists.similarity[:, :-1], lists.similarity[:, -1]
    item, place = np.nonzero(values > cutoff[:, None])
    other, closeness = lists.rows[item, place], values[item, place]
    groups = _grow(len(values), *_mutual_pairs(len(values), item, other, place, closeness))
    margin = closeness - np.where(np.isfinite(cutoff), cutoff, 0)[item]
    return np.unique(_attach(groups, item, other, margin), return_inverse=True)[1]


def _mutual_pairs(
    n: int, item: Ints, other: Ints, place: Ints, closeness: Floats
) -> tuple[Ints, Ints]:
    """The pairs that list each other, by shared neighbours, then by similarity, then by row.

    A shared neighbour counts for more the higher it is in both lists. An item heads its own.
    """
    weights = sparse.csr_array(((BLOB - place).astype(np.float64), (item, other)), (n, n))
    mutual = (item < other) & np.isin(item * n + other, other.astype(np.int64) * n + item)
    a, b = item[mutual], other[mutual]
    shared = paired_products(weights + (BLOB + 1) * sparse.eye_array(n, format="csr"), a, b)
    order = np.lexsort((b, a, -closeness[mutual], -shared))
    return a[order], b[order]


def _grow(n: int, first: Ints, second: Ints) -> Ints:
    """Unite the groups of each pair in turn, unless both are big enough."""
    group, members = list(range(n)), [[item] for item in range(n)]
    for a, b in zip(first.data, second.data, strict=True):
        small, large = group[a], group[b]
        if len(members[small]) > len(members[large]):
            small, large = large, small
        if small != large and len(members[small]) < BLOB:
            for item in members[small]:
                group[item] = large
            members[large] += members[small]
    return np.array(group)


def _attach(groups: Ints, item: Ints, other: Ints, margin: Floats) -> Ints:
    """Move each small group to the blob with the greatest sum of margins in its lists."""
    n = len(groups)
    while True:
        small = np.bincount(groups)[groups] < BLOB
        item, other, margin = item[small[item]], other[small[item]], margin[small[item]]
        if not (votes := ~small[other]).any():
            return groups
        ends = (groups[item[votes]], groups[other[votes]])
        totals = sparse.csr_array((margin[votes], ends), (n, n)).tocoo()
        order = np.lexsort((-totals.data, totals.row))
        voters, best = np.unique(totals.row[order], return_index=True)
        target = np.arange(n)
        target[voters] = totals.col[order[best]]
        groups = target[groups]
