"""The pieces that a split might cut off a cluster.

They are the smaller branch of every join in the cluster's own average-linkage tree, the groups
that its latest merges brought in, and one half by a spectral cut, which a noisy tree often lacks.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import sparse

from clustermend.adaptive.units import LIMIT
from clustermend.arrays import Floats, Ints, Mask

_SEAMS = 2
_FEWEST_TO_HALVE = 8
_MANY = 96  # From so many units on, SciPy's methods repay the cost of calling them.


@dataclass(frozen=True, slots=True, eq=False)
class Pieces:
    """Sets of units: first the branches, which nest, then the seams, then perhaps a half.

    Attributes:
        members: 1 where a piece holds a unit, else 0, (pieces, units).
        siblings: likewise, what each piece is joined to.
        summing: `members` for matrix products; sparse if large, as a unit is in few pieces.
        closest: how alike each unit is to its closest member of a piece, (pieces, units).
        nodes: the members of the tree's inner nodes but the root, (units - 2, units).
        joins: the children of each inner node, numbered as in a linkage matrix.
        parents: the join that unites each piece with its sibling; the last if it is no branch.
        branches, seams: how many there are of each.
    """

    members: Floats
    siblings: Floats
    summing: Floats | sparse.csr_array
    closest: Floats
    nodes: Floats
    joins: list[list[int]]
    parents: Ints
    branches: int
    seams: int

    def within_nodes(self, with_sibling: Floats) -> Floats:
        """A sum over the pairs in each inner node, from that between each piece and its sibling.

        Adding up along the tree spares a product of two m × m matrices.
        """
        m = len(self.joins) + 1
        across = np.empty(m - 1)
        across[self.parents[: self.branches]] = with_sibling[: self.branches]
        sums = [0.0] * m
        for (left, right), between in zip(self.joins, across.tolist(), strict=True):
            sums.append(sums[left] + sums[right] + between)
        return np.array(sums[m:])


def find_pieces(alike: Floats, sure: Floats, seam: Ints) -> Pieces:
    """The pieces of m units. Those that merges have made `sure` (0 to 1) are joined first."""
    from scipy.cluster.hierarchy import linkage

    m = len(alike)
    pairs = (alike + 2 * sure[:, None] * sure)[above_diagonal(m)]
    joins = linkage(pairs.max() - pairs, "average")[:, :2].astype(int).tolist()
    seams = _seams(seam)
    others = seams + ([_half(alike)] if m >= _FEWEST_TO_HALVE else [])
    # A row for each node, then for each other piece and its sibling: who is in it, and how close.
    table = np.zeros((2 * m - 1 + 2 * len(others), 2, m))
    holds, closest = table[:, 0], table[:, 1]
    np.fill_diagonal(holds[:m], 1)
    closest[:m] = alike
    rows, sizes, found = list(table), [1] * m, []
    for join, (left, right) in enumerate(joins):
        np.maximum(rows[left], rows[right], out=rows[m + join])
        sizes.append(sizes[left] + sizes[right])
        found += [(a, b, join) for a, b in ((left, right), (right, left)) if sizes[a] <= sizes[b]]
    branches = len(found)
    for row, side in zip(range(2 * m - 1, len(table), 2), others, strict=True):
        holds[row], holds[row + 1], closest[row] = side, ~side, alike[side].max(axis=0)
        found.append((row, row + 1, m - 2))
    own, beside, parents = np.array(found).T
    members = holds[own]
    return Pieces(
        members,
        holds[beside],
        sparse.csr_array(members > 0, dtype=float) if m >= _MANY else members,
        closest[own],
        holds[m : 2 * m - 2],
        joins,
        parents,
        branches,
        len(seams),
    )


def above_diagonal(m: int) -> Mask:
    """Marks each pair of m units once."""
    return _triangle()[:m, :m]


@cache
def _triangle() -> Mask:
    return ~np.tri(LIMIT, dtype=bool)


def _seams(seam: Ints) -> list[Mask]:
    """The latest groups of several units that came in together, if others were there first."""
    stamps = sorted(seam.tolist(), reverse=True)
    shared = dict.fromkeys(a for a, b in pairwise(stamps) if a == b > max(stamps[-1], 0))
    return [seam == stamp for stamp in list(shared)[:_SEAMS]]


def _half(alike: Floats) -> Mask:
    """The smaller side of the normalised spectral cut."""
    from scipy.linalg import eigh

    m, scale = len(alike), (alike.sum(axis=1) + 1e-9) ** -0.5
    matrix = alike * scale * scale[:, None]
    _, vectors = (
        eigh(matrix, subset_by_index=(m - 2, m - 1)) if m >= _MANY else np.linalg.eigh(matrix)
    )
    side: Mask = vectors[:, -2] > 0
    if (count := int(np.count_nonzero(side))) in (0, len(side)):
        side, count = np.arange(len(side)) == 0, 1
    return side if (2 * count, side[0]) < (len(side), True) else ~side
