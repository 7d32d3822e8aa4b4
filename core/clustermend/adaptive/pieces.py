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
        greatest: the greatest of each kernel between a piece and a unit, (pieces, kernels, units).
        nodes: the members of the tree's inner nodes but the root, (units - 2, units).
        branches, seams: how many there are of each.
    """

    members: Floats
    siblings: Floats
    summing: Floats | sparse.csr_array
    greatest: Floats
    nodes: Floats
    branches: int
    seams: int


def find_pieces(alike: Floats, sure: Floats, seam: Ints, kernels: list[Floats]) -> Pieces:
    """The pieces of m units. Those that merges have made `sure` (0 to 1) are joined first."""
    from scipy.cluster.hierarchy import linkage

    m = len(alike)
    pairs = (alike + 2 * sure[:, None] * sure)[above_diagonal(m)]
    joins = linkage(pairs.max() - pairs, "average")[:, :2].astype(int).tolist()
    greatest = np.empty((2 * m - 1, 1 + len(kernels), m))
    greatest[:m].transpose(1, 0, 2)[:] = [np.eye(m), *kernels]
    nodes, sizes, branches, joined_to = list(greatest), [1] * m, [], []
    for node, (left, right) in enumerate(joins, m):
        np.maximum(nodes[left], nodes[right], out=nodes[node])
        sizes.append(sizes[left] + sizes[right])
        for branch, sibling in ((left, right), (right, left)):
            if sizes[branch] <= sizes[sibling]:
                branches.append(branch)
                joined_to.append(sibling)
    chosen, siblings = greatest.take(branches, 0), greatest[:, 0].take(joined_to, 0)
    seams = _seams(seam)
    if others := seams + ([_half(alike)] if m >= _FEWEST_TO_HALVE else []):
        chosen = np.concatenate([chosen, [greatest[:m][side].max(axis=0) for side in others]])
        siblings = np.concatenate([siblings, ~np.array(others)])
    members, inner = chosen[:, 0].copy(), greatest[m:-1, 0]
    summing = sparse.csr_array(members) if m >= _MANY else members
    return Pieces(members, siblings, summing, chosen[:, 1:], inner, len(branches), len(seams))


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
