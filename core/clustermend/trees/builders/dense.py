"""Average linkage on a square matrix of similarities, by the nearest-neighbour chain algorithm.

The chain starts at any cluster, and goes from each cluster to its nearest neighbour. Similarities
never fall along it, so it ends in a pair of reciprocal nearest neighbours. These two are joined,
and the search goes on from the rest of the chain, which reducibility keeps valid. For m clusters
that takes O(m²) time in all, whatever the shape of the tree.

The same algorithm can work on a subset of the clusters, given an *outside bound* for each: an upper
bound on its similarity to any cluster that is not in the subset. A cluster whose best similarity
within the subset is below that bound is *blocked*, because its nearest neighbour may be outside.
"""

import numpy as np

from clustermend.data.arrays import Floats
from clustermend.trees.builders.forest import Joins
from clustermend.trees.builders.progress import Progress, silent

# Blocked clusters are cut out of the matrix in bulk while they are at least this fraction of it.
# Fewer are not worth a copy of the matrix, and the chain sets them aside one by one.
_MIN_BLOCKED_FRACTION = 0.1


def safe_joins(matrix: Floats, sizes: Floats, outside_bound: Floats) -> Joins:
    """Return the joins within a subset of the clusters that no cluster outside it can affect.

    Args:
        matrix: the similarities within the subset. It is overwritten.
        sizes: each cluster's number of items.
        outside_bound: for each cluster, an upper bound on its similarity to any outside cluster.

    A blocked cluster is left unjoined, and from then on counts as outside.
    """
    np.fill_diagonal(matrix, -np.inf)
    remaining = np.arange(len(matrix))
    while len(remaining):
        is_blocked = matrix.max(axis=1) < _with_tolerance(outside_bound)
        if is_blocked.mean() < _MIN_BLOCKED_FRACTION:
            break
        outside_bound = np.maximum(outside_bound, matrix[is_blocked].max(axis=0))[~is_blocked]
        remaining = remaining[~is_blocked]
        matrix = matrix[~is_blocked].compress(~is_blocked, axis=1)
    joins = _chain_joins(matrix, sizes[remaining], _with_tolerance(outside_bound), silent)
    return joins.renumbered(remaining)


def dense_joins(matrix: Floats, sizes: Floats, progress: Progress = silent) -> Joins:
    """Return the joins that make m clusters into one. The (m, m) matrix is overwritten."""
    np.fill_diagonal(matrix, -np.inf)
    return _chain_joins(matrix, sizes, np.full(len(matrix), -np.inf), progress)


def _chain_joins(matrix: Floats, sizes: Floats, bound: Floats, progress: Progress) -> Joins:
    """Run the nearest-neighbour chain algorithm, setting aside the clusters that `bound` blocks.

    `matrix` must have -inf on its diagonal. Both it and `bound` are overwritten. Of equally near
    clusters, the one with the lowest number is taken.
    """
    m = len(matrix)
    size = sizes.tolist()
    is_active = np.ones(m, bool)
    # This is -inf for the inactive clusters. Adding it to a row hides them, which is faster than
    # overwriting their columns.
    hidden = np.zeros(m, matrix.dtype)
    row = np.empty(m, matrix.dtype)
    chain: dict[int, None] = {}  # The dict serves as a stack with a fast membership test.
    joins = []
    for active_count in range(m, 1, -1):
        # Extend the chain until its tip is blocked or points back into the chain.
        while True:
            tip = next(reversed(chain)) if chain else int(is_active.argmax())
            chain[tip] = None
            nearest = int(np.add(matrix[tip], hidden, out=row).argmax())
            is_blocked = row.item(nearest) < bound.item(tip)
            if is_blocked or nearest in chain:
                break
            chain[nearest] = None
        chain.popitem()
        if is_blocked:
            # The tip counts as outside from here on, which may raise the others' bounds.
            np.maximum(bound, _with_tolerance(row), out=bound)
        else:
            # The tip joins its predecessor. The union's similarities are the size-weighted mean
            # of its parts' (the Lance-Williams update), and so is its outside bound.
            kept, _ = chain.popitem()
            joins.append((kept, tip, row.item(kept)))
            total = size[kept] + size[tip]
            kept_share, tip_share = size[kept] / total, size[tip] / total
            matrix[:, kept] = matrix[kept] = kept_share * matrix[kept] + tip_share * row
            bound[kept] = kept_share * bound.item(kept) + tip_share * bound.item(tip)
            size[kept] = total
        is_active[tip] = False
        hidden[tip] = -np.inf
        if active_count % 1024 == 0:
            progress(1 - active_count / m)
    return Joins.of(joins)


def _with_tolerance(bounds: Floats) -> Floats:
    """Reduce bounds very slightly, so that rounding cannot keep identical items from joining."""
    lowered: Floats = bounds - 4 * np.finfo(bounds.dtype).eps * np.abs(bounds)
    return lowered
