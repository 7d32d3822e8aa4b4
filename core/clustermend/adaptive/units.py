"""A cluster as at most LIMIT units, which a split keeps whole.

A unit is usually one item. Items that links tie together are one, and a large cluster is first
broken into chunks, so that no matrix grows with its size.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from clustermend.adaptive.heights import gaps_between
from clustermend.adaptive.memory import JOINS, SEAM, SURE, TRUST
from clustermend.arrays import Floats, Ints, Mask, Pair
from clustermend.builders import average_linkage
from clustermend.evidence import Evidence
from clustermend.groups import Group
from clustermend.similarity import Similarity, Vectors
from clustermend.tree import Tree

LIMIT = 512
_CHUNKS = 192
_PIVOTS = 32
_BLOCK = 8192


@dataclass(frozen=True, slots=True, eq=False)
class Units:
    """What is known of each unit.

    Attributes:
        of_item: each member's unit.
        scores: the mean similarities between units; None on a bare tree. The diagonal is junk.
        positions: where in the global tree each lies; None if that is unknown or says nothing.
        trust, joins, seam: its members' memory, with trust in certain merges.
    """

    of_item: Ints
    scores: Floats | None
    positions: Ints | None
    trust: Floats
    joins: Ints
    seam: Ints

    def __len__(self) -> int:
        return len(self.trust)


def gather(cluster: Group, evidence: Evidence, tied: Ints | None, apart: Pair | None) -> Units:
    """Two units or more. `tied` gives each member's bond; the two in `apart` get one each."""
    rows, memory, size = cluster.rows, cluster.recall(), len(cluster)
    positions = None if evidence.tree is None else evidence.tree.locate(rows)
    trust, bare = memory[:, TRUST] / SURE, evidence.similarity is None and positions is not None
    if tied is None and size <= LIMIT:
        scores = None if bare else evidence.matrix(rows)
        return Units(np.arange(size), scores, positions, trust, memory[:, JOINS], memory[:, SEAM])

    similarity = None if bare else evidence.among(rows)
    labels = np.arange(size) if tied is None else tied
    if size > LIMIT:
        chunks = 2 * _chunks(similarity, evidence.tree, positions) + _widest_seam(memory[:, SEAM])
        labels = _keeping_bonds(chunks, labels, apart)
        positions = positions if bare else None  # A chunk's place tells nothing of its neighbours.
    _, first, of_item, sizes = np.unique(labels, True, True, True)
    return Units(
        of_item,
        None if similarity is None else _mean_scores(similarity, of_item, sizes),
        None if positions is None else positions[first],
        np.bincount(of_item, trust) / sizes,
        _least(memory[:, JOINS], of_item, sizes),
        _least(memory[:, SEAM], of_item, sizes),
    )


def against(similarity: Similarity, few: Ints) -> Floats:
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
    """What the members fall into when their highest joins are cut, and the highest in each stretch.

    The highest of all may do no more than shed outliers.
    """
    gaps = np.array(gaps_between(tree, np.sort(positions)))
    highest = gaps[tree.size[gaps].argsort(kind="stable")[1 - _CHUNKS // 2 :]]
    spread = [part[tree.size[part].argmax()] for part in np.array_split(gaps, _CHUNKS // 2)]
    return np.union1d(highest, spread).searchsorted(positions)


def _around_pivots(similarity: Similarity) -> Ints:
    """Each item joins the nearest of some pivots, but those far from all stand alone."""
    size = len(similarity)
    pivots = np.linspace(0, size - 1, _PIVOTS).astype(int)
    scores = against(similarity, pivots)
    scores[pivots, np.arange(_PIVOTS)] = -np.inf
    chunks: Ints = scores.argmax(axis=1)
    far = scores.max(axis=1).argsort(kind="stable")[: _CHUNKS - _PIVOTS]
    chunks[far] = np.arange(_PIVOTS, _CHUNKS)
    return chunks


def _widest_seam(seam: Ints) -> Mask:
    """The most items that came in together. No chunk mixes them with others."""
    stamps, counts = np.unique(seam, return_counts=True)
    widest: Mask = seam == stamps[(counts * (stamps > 0)).argmax()]
    return widest


def _keeping_bonds(chunks: Ints, tied: Ints, apart: Pair | None) -> Ints:
    """Each bond goes to the chunk of its first member, unless it has to be free to leave."""
    labels = chunks[tied]
    free = apart or (() if np.ptp(labels) else (int(tied.argmax()),))
    for number, item in enumerate(free, 2 * _CHUNKS):
        labels[tied == tied[item]] = number
    return labels


def _mean_scores(similarity: Similarity, of_item: Ints, sizes: Ints) -> Floats:
    data, size = similarity.data, len(of_item)
    shares = (1 / sizes[of_item]).astype(data.dtype)
    averaging = sparse.csr_array((shares, (of_item, np.arange(size))))
    means = averaging @ data
    if isinstance(similarity, Vectors):
        return Vectors(means).matrix()
    scores = averaging @ means.T
    return np.asarray(scores.toarray() if sparse.issparse(scores) else scores, np.float64)


def _least(values: Ints, of_item: Ints, sizes: Ints) -> Ints:
    least: Ints = np.minimum.reduceat(values[of_item.argsort()], sizes.cumsum() - sizes)
    return least
