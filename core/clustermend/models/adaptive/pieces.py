"""Finding the pieces: the sets of units that a split might cut off a cluster.

There are three kinds of piece:

- A branch: the smaller child of a join in the cluster's own average-linkage tree.
- A merged-in group: the units that one of the cluster's latest merges brought in.
- The spectral half: the smaller side of a spectral cut, which a noisy tree often lacks.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints, Mask
from clustermend.data.similarity import Scores
from clustermend.trees.builders.small import small_linkage

# The number of recent merges that a split can reverse exactly. A higher number would reach older
# mistakes, but would give the scorer more chances to cut a merge that was right.
_RECENT_MERGES = 2
# A cluster with fewer units gets no spectral half. Its tree has nearly every cut already, and the
# eigenvector would cost more than all the rest of the split.
_MIN_UNITS_FOR_SPECTRAL_CUT = 8
# From this many units on, SciPy's sparse product and partial eigensolver are faster than NumPy's
# dense ones. The value affects only speed.
_MIN_UNITS_FOR_SCIPY = 96


@dataclass(frozen=True, slots=True, eq=False)
class Pieces:
    """A cluster's pieces, in the order: branches, merged-in groups, and the spectral half if any.

    Attributes:
        members: 1 where a piece holds a unit and 0 elsewhere, (pieces, units).
        rest: 1 for the units outside each piece, (pieces, units).
        siblings: 1 for the units of each piece's sibling, (pieces, units). The sibling of a piece
            that is not a branch is the whole rest.
        summing: `members` in the form that is fastest in matrix products. It is sparse for a large
            cluster, because each unit is in few pieces.
        sizes: the number of units in each piece.
        closest: each unit's damped similarity to the closest member of each piece, (pieces, units).
        nodes: 1 for the units of each inner node of the tree except the root, (units - 2, units).
        children: the children of each inner node, numbered as in a linkage matrix.
        parents: the join that unites each piece with its sibling. It is the root for a piece that
            is not a branch.
        is_branch, is_merged_in, is_spectral_half: the kind of each piece.
    """

    members: Floats
    rest: Floats
    siblings: Floats
    summing: Floats | sparse.csr_array
    sizes: Floats
    closest: Floats
    nodes: Floats
    children: list[list[int]]
    parents: Ints
    is_branch: Mask
    is_merged_in: Mask
    is_spectral_half: Mask

    def within_nodes(self, with_sibling: Floats) -> Floats:
        """Sum a quantity over all pairs of units within each inner node.

        `with_sibling` has that quantity's sum over the pairs between each piece and its sibling.
        Adding those sums up along the tree avoids a product of two (units, units) matrices.
        """
        m = len(self.children) + 1
        across = np.empty(m - 1)
        across[self.parents[self.is_branch]] = with_sibling[self.is_branch]
        sums = [0.0] * m
        for (left, right), between in zip(self.children, across.tolist(), strict=True):
            sums.append(sums[left] + sums[right] + between)
        return np.array(sums[m:])


def find_pieces(damped: Floats, trust: Floats, merge_stamp: Ints) -> Pieces:
    """Find the pieces of a cluster, given its units' damped similarities (see `features`).

    `trust` runs from 0 to 1 for each unit. The tree joins trusted units to each other first.
    """
    m = len(damped)
    # The similarity of two fully trusted units rises by 2, at least twice the mean. A smaller bonus
    # would let the data undo what merges have said. A larger one would hide a cut between two
    # trusted groups.
    tree = small_linkage(Scores(damped + 2 * trust[:, None] * trust))
    children = tree[:, :2].astype(int).tolist()
    merged_in = _merged_in_groups(merge_stamp)
    halves = [_spectral_half(damped)] if m >= _MIN_UNITS_FOR_SPECTRAL_CUT else []
    others = merged_in + halves

    # The table has a row for each node of the tree, and then two rows for each other piece: one for
    # the piece and one for its sibling. A row records which units the set holds, and how similar
    # each unit is to the set's closest member. For a node, both are the maximum over its children.
    table = np.zeros((2 * m - 1 + 2 * len(others), 2, m))
    holds, closest = table[:, 0], table[:, 1]
    np.fill_diagonal(holds[:m], 1)
    closest[:m] = damped
    rows = list(table)
    sizes = [1] * m
    entries = []  # Each entry has a piece's row, its sibling's row, and their join.
    for join, (left, right) in enumerate(children):
        np.maximum(rows[left], rows[right], out=rows[m + join])
        sizes.append(sizes[left] + sizes[right])
        entries += [(a, b, join) for a, b in ((left, right), (right, left)) if sizes[a] <= sizes[b]]
    counts = [len(entries), len(merged_in), len(halves)]
    is_branch, is_merged_in, is_spectral_half = np.eye(3, dtype=bool).repeat(counts, axis=1)
    for row, side in zip(range(2 * m - 1, len(table), 2), others, strict=True):
        holds[row] = side
        holds[row + 1] = ~side
        closest[row] = damped[side].max(axis=0)
        entries.append((row, row + 1, m - 2))

    own_rows, sibling_rows, parents = np.array(entries).T
    members = holds[own_rows]
    return Pieces(
        members=members,
        rest=1 - members,
        siblings=holds[sibling_rows],
        summing=sparse.csr_array(members > 0, dtype=float)
        if m >= _MIN_UNITS_FOR_SCIPY
        else members,
        sizes=members.sum(axis=1),
        closest=closest[own_rows],
        nodes=holds[m : 2 * m - 2],
        children=children,
        parents=parents,
        is_branch=is_branch,
        is_merged_in=is_merged_in,
        is_spectral_half=is_spectral_half,
    )


def _merged_in_groups(merge_stamp: Ints) -> list[Mask]:
    """Return a mask for each of the latest groups of several units that one merge brought in.

    A group counts only if the cluster has other units that were there before it.
    """
    stamps = sorted(merge_stamp.tolist(), reverse=True)
    oldest = max(stamps[-1], 0)
    shared = dict.fromkeys(a for a, b in pairwise(stamps) if a == b and a > oldest)
    return [merge_stamp == stamp for stamp in list(shared)[:_RECENT_MERGES]]


def _spectral_half(damped: Floats) -> Mask:
    """Mark the smaller side of the normalised spectral cut."""
    from scipy.linalg import eigh

    m = len(damped)
    scale = (damped.sum(axis=1) + 1e-9) ** -0.5
    matrix = damped * scale * scale[:, None]
    if m >= _MIN_UNITS_FOR_SCIPY:
        _, vectors = eigh(matrix, subset_by_index=(m - 2, m - 1))
    else:
        _, vectors = np.linalg.eigh(matrix)
    side: Mask = vectors[:, -2] > 0
    count = int(np.count_nonzero(side))
    if count in (0, m):  # The eigenvector gives no cut, so cut off the first unit.
        side, count = np.arange(m) == 0, 1
    # An eigenvector's sign is arbitrary, so of two equal sides take the one without the first unit.
    return side if 2 * count < m or (2 * count == m and not side[0]) else ~side
