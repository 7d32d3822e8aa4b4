"""The pieces that a split might cut off a cluster.

They are the smaller branch of every join in the cluster's own average-linkage tree, the groups
that its latest merges brought in, and one half by a spectral cut, which a noisy tree often lacks.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints, Mask
from clustermend.data.similarity import Scores
from clustermend.trees.builders.small import small_linkage

# So many of the latest merges can be cut where they were made. More would reach older mistakes,
# and give the scorer more chances to cut a merge that was right.
_RECENT_MERGES = 2
# A smaller cluster gets no spectral half: its tree has nearly every cut already, and the
# eigenvector would cost more than all the rest of its split.
_FEWEST_TO_HALVE = 8
# From so many units on, SciPy's sparse product and partial eigensolver are faster than NumPy's.
# This trades only time.
_SCIPY_PAYS_FROM = 96


@dataclass(frozen=True, slots=True, eq=False)
class Pieces:
    """Sets of units: first the branches, which nest, then merged-in groups, then perhaps a half.

    Attributes:
        members: 1 where a piece holds a unit, else 0, (pieces, units).
        rest: likewise, the units outside each piece.
        siblings: likewise, what each piece is joined to.
        summing: `members` for matrix products; sparse if large, as a unit is in few pieces.
        sizes: the number of units in each piece.
        closest: how alike each unit is to its closest member of a piece, (pieces, units).
        nodes: the members of the tree's inner nodes but the root, (units - 2, units).
        children: the children of each inner node, numbered as in a linkage matrix.
        parents: the join that unites each piece with its sibling; the root if it is no branch.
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
        """A sum over the pairs in each inner node, from that between each piece and its sibling.

        Adding up along the tree spares a product of two m × m matrices.
        """
        m = len(self.children) + 1
        across = np.empty(m - 1)
        across[self.parents[self.is_branch]] = with_sibling[self.is_branch]
        sums = [0.0] * m
        for (left, right), between in zip(self.children, across.tolist(), strict=True):
            sums.append(sums[left] + sums[right] + between)
        return np.array(sums[m:])


def find_pieces(damped: Floats, trust: Floats, merge_stamp: Ints) -> Pieces:
    """The pieces of m units, from their damped similarities (see `features`).

    Units with `trust`, from 0 to 1, are joined to each other first.
    """
    m = len(damped)
    # Two fully trusted units gain 2, which is at least twice the mean damped similarity. Less would
    # let the data undo what merges have said; more would hide a cut between two trusted groups.
    tree = small_linkage(Scores(damped + 2 * trust[:, None] * trust))
    children = tree[:, :2].astype(int).tolist()
    merged_in = _merged_in_groups(merge_stamp)
    halves = [_spectral_half(damped)] if m >= _FEWEST_TO_HALVE else []
    others = merged_in + halves
    # The table has a row for each node of the tree, then two for each other piece: itself and its
    # sibling. A row says which units it holds, and how alike each unit is to its closest member.
    table = np.zeros((2 * m - 1 + 2 * len(others), 2, m))
    holds, closest = table[:, 0], table[:, 1]
    np.fill_diagonal(holds[:m], 1)
    closest[:m] = damped
    rows, sizes, found = list(table), [1] * m, []
    for join, (left, right) in enumerate(children):
        np.maximum(rows[left], rows[right], out=rows[m + join])
        sizes.append(sizes[left] + sizes[right])
        found += [(a, b, join) for a, b in ((left, right), (right, left)) if sizes[a] <= sizes[b]]
    counts = [len(found), len(merged_in), len(halves)]
    is_branch, is_merged_in, is_spectral_half = np.eye(3, dtype=bool).repeat(counts, axis=1)
    for row, side in zip(range(2 * m - 1, len(table), 2), others, strict=True):
        holds[row], holds[row + 1], closest[row] = side, ~side, damped[side].max(axis=0)
        found.append((row, row + 1, m - 2))
    own_rows, sibling_rows, parents = np.array(found).T
    members = holds[own_rows]
    return Pieces(
        members=members,
        rest=1 - members,
        siblings=holds[sibling_rows],
        summing=sparse.csr_array(members > 0, dtype=float) if m >= _SCIPY_PAYS_FROM else members,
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
    """The latest groups of several units that came in together, if others were there first."""
    stamps = sorted(merge_stamp.tolist(), reverse=True)
    shared = dict.fromkeys(a for a, b in pairwise(stamps) if a == b > max(stamps[-1], 0))
    return [merge_stamp == stamp for stamp in list(shared)[:_RECENT_MERGES]]


def _spectral_half(damped: Floats) -> Mask:
    """The smaller side of the normalised spectral cut."""
    from scipy.linalg import eigh

    m, scale = len(damped), (damped.sum(axis=1) + 1e-9) ** -0.5
    matrix = damped * scale * scale[:, None]
    if m >= _SCIPY_PAYS_FROM:
        _, vectors = eigh(matrix, subset_by_index=(m - 2, m - 1))
    else:
        _, vectors = np.linalg.eigh(matrix)
    side: Mask = vectors[:, -2] > 0
    if (count := int(np.count_nonzero(side))) in (0, m):
        side, count = np.arange(m) == 0, 1
    # An eigenvector's sign is arbitrary, so of two equal sides take the one without the first unit.
    return side if 2 * count < m or (2 * count == m and not side[0]) else ~side
