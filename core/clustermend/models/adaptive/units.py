"""A cluster as at most MAX_UNITS units, which a split keeps whole.

A unit is usually one item. Items that decisions tie together are one, and a large cluster is first
broken into chunks, so that no matrix grows with its size.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints, Mask, Pair
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Points, Similarity, Vectors
from clustermend.models.adaptive.heights import gaps_between
from clustermend.models.adaptive.memory import FULL_TRUST, JOINS, MERGE_STAMP, TRUST
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group
from clustermend.trees.builders import average_linkage
from clustermend.trees.builders.products import all_products
from clustermend.trees.builders.small import SMALL
from clustermend.trees.tree import Tree

# Up to so many items, a split weighs each by itself. More would find single strays in larger
# clusters, at a cost that grows with the square: about 50 ms at this size.
MAX_UNITS = SMALL
# A larger cluster is broken into about so many chunks. More cut finer, and are slower. Each may be
# divided once more, so this must stay below half of MAX_UNITS.
_CHUNKS = 192
# Without a tree, so many of the chunks gather around a pivot, and the others are single outliers.
# More pivots tell more groups apart, cost a product with every item each, and leave fewer outliers.
_PIVOTS = 32
# Rows are compared so many at a time. This trades only memory against the number of calls.
_BLOCK = 8192


@dataclass(frozen=True, slots=True, eq=False)
class Units:
    """What is known of each unit.

    Attributes:
        of_item: each member's unit.
        scores: the mean similarities between units; None on a bare tree. Ignore the diagonal.
        positions: where in the global tree each lies; None if that is unknown or says nothing.
        trust: its members' mean trust, where 1 is full trust.
        joins, merge_stamp: the least of its members'.
    """

    of_item: Ints
    scores: Floats | None
    positions: Ints | None
    trust: Floats
    joins: Ints
    merge_stamp: Ints

    def __len__(self) -> int:
        return len(self.trust)


def make_units(
    cluster: Group, evidence: Evidence, must_link: Ints | None, apart: Pair | None
) -> Units:
    """Two units or more. None divides a must-link group, or holds both indices in `apart`."""
    rows, memory, size = cluster.rows, cluster.memory_or_zeros(), len(cluster)
    positions = None if evidence.tree is None else evidence.tree.locate(rows)
    trust, bare = (
        memory[:, TRUST] / FULL_TRUST,
        evidence.similarity is None and positions is not None,
    )
    if must_link is None and size <= MAX_UNITS:
        scores = None if bare else evidence.matrix(rows)
        return Units(
            np.arange(size), scores, positions, trust, memory[:, JOINS], memory[:, MERGE_STAMP]
        )

    similarity = None if bare else evidence.among(rows)
    labels = np.arange(size) if must_link is None else must_link
    if size > MAX_UNITS:
        chunks = _chunks(similarity, evidence.tree, positions)
        chunks = _subdivided(chunks, _largest_merged_in_group(memory[:, MERGE_STAMP]))
        labels = _keeping_must_links(chunks, labels, apart)
        # The tree's features are for single items: one position cannot stand for a whole chunk.
        positions = positions if bare else None
    _, first, of_item, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    return Units(
        of_item=of_item,
        scores=None if similarity is None else _mean_scores(similarity, of_item, sizes),
        positions=None if positions is None else positions[first],
        trust=np.bincount(of_item, trust) / sizes,
        joins=_least(memory[:, JOINS], of_item, sizes),
        merge_stamp=_least(memory[:, MERGE_STAMP], of_item, sizes),
    )


def similarities_to(similarity: Similarity, few: Ints) -> Floats:
    """Every item's similarity to a few of them, without a second copy of all the features."""
    blocks = np.array_split(np.arange(len(similarity)), len(similarity) // _BLOCK + 1)
    return np.concatenate([similarity.between(rows, few) for rows in blocks])


def _chunks(similarity: Similarity | None, tree: Tree | None, positions: Ints | None) -> Ints:
    if tree is not None and positions is not None:
        return _top_nodes(tree, positions)
    assert similarity is not None
    if isinstance(similarity, Vectors) or isinstance(similarity.data, np.ndarray):
        return _around_pivots(similarity)
    # Most items of a sparse graph have no score with any pivot.
    local = Tree.from_linkage(average_linkage(similarity))
    return _top_nodes(local, local.position)


def _top_nodes(tree: Tree, positions: Ints) -> Ints:
    """Chunks from cutting the members' highest joins, and the highest in each stretch of the order.

    The highest joins alone may do no more than cut off outliers, and leave the bulk in one chunk.
    """
    gaps = np.array(gaps_between(tree, np.sort(positions)))
    highest = gaps[tree.size[gaps].argsort(kind="stable")[1 - _CHUNKS // 2 :]]
    spread = [part[tree.size[part].argmax()] for part in np.array_split(gaps, _CHUNKS // 2)]
    return np.union1d(highest, spread).searchsorted(positions)


def _around_pivots(similarity: Similarity) -> Ints:
    """Each item joins the nearest of some pivots, but those far from all stand alone."""
    size = len(similarity)
    pivots = np.linspace(0, size - 1, _PIVOTS).astype(int)
    scores = similarities_to(similarity, pivots)
    scores[pivots, np.arange(_PIVOTS)] = -np.inf
    chunks: Ints = scores.argmax(axis=1)
    far = scores.max(axis=1).argsort(kind="stable")[: _CHUNKS - _PIVOTS]
    chunks[far] = np.arange(_PIVOTS, _CHUNKS)
    return chunks


def _subdivided(chunks: Ints, group: Mask) -> Ints:
    """The chunks, with each divided into its members in the group and the others."""
    return np.asarray(np.ravel_multi_index((chunks, group), (chunks.max() + 1, 2)))


def _largest_merged_in_group(merge_stamp: Ints) -> Mask:
    """The most items that one merge brought in. A split must be able to cut exactly those."""
    stamps, counts = np.unique(merge_stamp, return_counts=True)
    largest: Mask = merge_stamp == stamps[(counts * (stamps > 0)).argmax()]
    return largest


def _keeping_must_links(chunks: Ints, must_link: Ints, apart: Pair | None) -> Ints:
    """Each must-link group goes to the chunk of its first member.

    The groups of the two in `apart` get a chunk each. So does one group if all share a chunk.
    """
    labels = chunks[must_link]
    separate = apart or (() if np.ptp(labels) else (int(must_link.argmax()),))
    for item in separate:
        labels[must_link == must_link[item]] = labels.max() + 1
    return labels


def _mean_scores(similarity: Similarity, of_item: Ints, sizes: Ints) -> Floats:
    data, size = similarity.data, len(of_item)
    shares = (1 / sizes[of_item]).astype(float if isinstance(similarity, Points) else data.dtype)
    averaging = sparse.csr_array((shares, (of_item, np.arange(size))))
    if isinstance(similarity, Points):
        return all_products(Centroids.of(data).averaged(averaging))
    means = averaging @ data
    if isinstance(similarity, Vectors):
        return Vectors(means).matrix()
    scores = averaging @ means.T
    return np.asarray(scores.toarray() if sparse.issparse(scores) else scores, np.float64)


def _least(values: Ints, of_item: Ints, sizes: Ints) -> Ints:
    least: Ints = np.minimum.reduceat(values[of_item.argsort()], sizes.cumsum() - sizes)
    return least
