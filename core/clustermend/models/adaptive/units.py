"""Reducing a cluster to at most MAX_UNITS units, which are the sets of items a split keeps whole.

A unit is usually one item. Items that decisions tie together (a must-link group) form one unit. A
large cluster is first broken into chunks, so that no matrix grows with the cluster's size.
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
from clustermend.trees.builders.small import MAX_SMALL_ITEMS
from clustermend.trees.tree import Tree

# In a cluster of up to this many items, a split considers each item separately. A higher limit
# would find single strays in larger clusters, but the cost is quadratic: about 50 ms at this size.
MAX_UNITS = MAX_SMALL_ITEMS
# A larger cluster is broken into about this many chunks. More chunks allow finer cuts, but are
# slower. Each chunk may be divided once more, so this must stay below half of MAX_UNITS.
_CHUNKS = 192
# Without a tree, this many chunks form around pivot items, and the other chunks are single
# outliers. More pivots tell more groups apart, but each must be compared with every item, and fewer
# chunks are left for outliers.
_PIVOTS = 32
# The number of rows that are compared in one call. It trades memory against the number of calls.
_BLOCK_ROWS = 8192


@dataclass(frozen=True, slots=True, eq=False)
class Units:
    """The units of a cluster.

    Attributes:
        of_item: the unit of each member.
        scores: the mean similarity between each two units, or None on a bare tree. The diagonal has
            no meaning.
        positions: each unit's position in the global tree, or None if the positions are unknown or
            would be misleading.
        trust: the mean trust of each unit's members, where 1 is full trust.
        joins, merge_stamp: the lowest value among each unit's members.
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
    """Reduce a cluster to two or more units.

    No unit divides a must-link group, and no unit holds both of the members in `apart`.
    """
    rows, size = cluster.rows, len(cluster)
    memory = cluster.memory_or_zeros()
    positions = None if evidence.tree is None else evidence.tree.locate(rows)
    trust = memory[:, TRUST] / FULL_TRUST
    is_bare_tree = evidence.similarity is None and positions is not None
    if must_link is None and size <= MAX_UNITS:
        scores = None if is_bare_tree else evidence.matrix(rows)
        return Units(
            np.arange(size), scores, positions, trust, memory[:, JOINS], memory[:, MERGE_STAMP]
        )

    similarity = None if is_bare_tree else evidence.among(rows)
    labels = np.arange(size) if must_link is None else must_link
    if size > MAX_UNITS:
        chunks = _chunks(similarity, evidence.tree, positions)
        chunks = _subdivided(chunks, _largest_merged_in_group(memory[:, MERGE_STAMP]))
        labels = _keeping_must_links(chunks, labels, apart)
        if not is_bare_tree:
            # The tree's features assume single items, and one position cannot represent a chunk.
            positions = None
    _, first, of_item, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    return Units(
        of_item=of_item,
        scores=None if similarity is None else _mean_scores(similarity, of_item, sizes),
        positions=None if positions is None else positions[first],
        trust=np.bincount(of_item, trust) / sizes,
        joins=_min_by_unit(memory[:, JOINS], of_item, sizes),
        merge_stamp=_min_by_unit(memory[:, MERGE_STAMP], of_item, sizes),
    )


def similarities_to(similarity: Similarity, targets: Ints) -> Floats:
    """Return every item's similarity to a few items, without copying all the features at once."""
    blocks = np.array_split(np.arange(len(similarity)), len(similarity) // _BLOCK_ROWS + 1)
    return np.concatenate([similarity.between(rows, targets) for rows in blocks])


def _chunks(similarity: Similarity | None, tree: Tree | None, positions: Ints | None) -> Ints:
    """Break a large cluster into about _CHUNKS chunks, and return each member's chunk."""
    if tree is not None and positions is not None:
        return _chunks_from_tree(tree, positions)
    assert similarity is not None
    if isinstance(similarity, Vectors) or isinstance(similarity.data, np.ndarray):
        return _chunks_around_pivots(similarity)
    # Pivots are of no use with sparse pair scores, because most items have no score with any pivot.
    local = Tree.from_linkage(average_linkage(similarity))
    return _chunks_from_tree(local, local.position)


def _chunks_from_tree(tree: Tree, positions: Ints) -> Ints:
    """Make chunks by cutting the members' highest joins, and the highest join in each stretch.

    The stretches divide the tree's order evenly. They are needed because the highest joins alone
    may only cut off outliers, and leave most members in one chunk.
    """
    gaps = np.array(gaps_between(tree, np.sort(positions)))
    highest = gaps[tree.size[gaps].argsort(kind="stable")[1 - _CHUNKS // 2 :]]
    highest_by_stretch = [
        part[tree.size[part].argmax()] for part in np.array_split(gaps, _CHUNKS // 2)
    ]
    return np.union1d(highest, highest_by_stretch).searchsorted(positions)


def _chunks_around_pivots(similarity: Similarity) -> Ints:
    """Put each item in its nearest pivot's chunk, but give the most distant items one each."""
    size = len(similarity)
    pivots = np.linspace(0, size - 1, _PIVOTS).astype(int)
    scores = similarities_to(similarity, pivots)
    scores[pivots, np.arange(_PIVOTS)] = -np.inf
    chunks: Ints = scores.argmax(axis=1)
    most_distant = scores.max(axis=1).argsort(kind="stable")[: _CHUNKS - _PIVOTS]
    chunks[most_distant] = np.arange(_PIVOTS, _CHUNKS)
    return chunks


def _subdivided(chunks: Ints, group: Mask) -> Ints:
    """Divide each chunk into the members that `group` marks and the others."""
    return np.asarray(np.ravel_multi_index((chunks, group), (chunks.max() + 1, 2)))


def _largest_merged_in_group(merge_stamp: Ints) -> Mask:
    """Mark the largest group that one merge brought in, so that a split can cut it off exactly."""
    stamps, counts = np.unique(merge_stamp, return_counts=True)
    largest: Mask = merge_stamp == stamps[(counts * (stamps > 0)).argmax()]
    return largest


def _keeping_must_links(chunks: Ints, must_link: Ints, apart: Pair | None) -> Ints:
    """Move each must-link group whole into the chunk of its first member.

    The groups of the two members in `apart` each get a chunk of their own. Without `apart`, one
    group gets its own chunk if all would otherwise share one, so that there is something to split.
    """
    labels = chunks[must_link]
    separate: tuple[int, ...] = ()
    if apart:
        separate = apart
    elif not np.ptp(labels):
        separate = (int(must_link.argmax()),)
    for item in separate:
        labels[must_link == must_link[item]] = labels.max() + 1
    return labels


def _mean_scores(similarity: Similarity, of_item: Ints, sizes: Ints) -> Floats:
    """Return the mean similarity between each two units."""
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


def _min_by_unit(values: Ints, of_item: Ints, sizes: Ints) -> Ints:
    """Return the lowest value among each unit's members."""
    minima: Ints = np.minimum.reduceat(values[of_item.argsort()], sizes.cumsum() - sizes)
    return minima
