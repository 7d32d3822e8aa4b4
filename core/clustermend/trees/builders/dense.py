"""Average linkage on a square matrix of similarities, by nearest-neighbour chains.

Follow nearest neighbours until the path meets itself, and join its last two clusters. That takes
O(m²) time in all, whatever the shape of the tree.
"""

import numpy as np

from clustermend.data.arrays import Floats
from clustermend.trees.builders.forest import Joins
from clustermend.trees.builders.progress import Progress, silent


def certain_joins(matrix: Floats, sizes: Floats, outside: Floats) -> Joins:
    """The joins among some of the clusters that are right whatever the others do.

    `outside` bounds each one's similarity to all others. A cluster whose nearest may be out there
    is left as it is. The bound of a union is the mean of its parts' bounds.
    """
    np.fill_diagonal(matrix, -np.inf)
    free = np.arange(len(matrix))
    while len(free):
        stuck = matrix.max(axis=1) < _less_rounding(outside)
        if stuck.mean() < 0.1:
            break
        outside = np.maximum(outside, matrix[stuck].max(axis=0))[~stuck]
        free, matrix = free[~stuck], matrix[~stuck].compress(~stuck, axis=1)
    return _chain_joins(matrix, sizes[free], _less_rounding(outside), silent).among(free)


def dense_joins(matrix: Floats, sizes: Floats, progress: Progress = silent) -> Joins:
    """Join m clusters into one. The (m, m) matrix is overwritten."""
    np.fill_diagonal(matrix, -np.inf)
    return _chain_joins(matrix, sizes, np.full(len(matrix), -np.inf), progress)


def _chain_joins(matrix: Floats, sizes: Floats, bound: Floats, progress: Progress) -> Joins:
    """Among equally near clusters the first is taken."""
    m = len(matrix)
    size = sizes.tolist()
    waiting = np.ones(m, bool)
    # Adding this to a row hides the clusters that have left, without a slow write to a column.
    hidden, row = np.zeros(m, matrix.dtype), np.empty(m, matrix.dtype)
    chain: dict[int, None] = {}  # an ordered set
    joins = []
    for left in range(m, 1, -1):
        while True:
            top = next(reversed(chain)) if chain else int(waiting.argmax())
            chain[top] = None
            nearest = int(np.add(matrix[top], hidden, out=row).argmax())
            if (blocked := row.item(nearest) < bound.item(top)) or nearest in chain:
                break
            chain[nearest] = None
        gone, _ = chain.popitem()
        if blocked:
            np.maximum(bound, _less_rounding(row), out=bound)
        else:
            kept, _ = chain.popitem()
            joins.append((kept, gone, row.item(kept)))
            total = size[kept] + size[gone]
            mine, theirs = size[kept] / total, size[gone] / total
            matrix[:, kept] = matrix[kept] = mine * matrix[kept] + theirs * row
            size[kept], bound[kept] = total, mine * bound.item(kept) + theirs * bound.item(gone)
        waiting[gone], hidden[gone] = False, -np.inf
        if left % 1024 == 0:
            progress(1 - left / m)
    return Joins.of(joins)


def _less_rounding(bounds: Floats) -> Floats:
    """Bounds lowered very slightly, so that rounding cannot keep identical items from joining."""
    lowered: Floats = bounds - 4 * np.finfo(bounds.dtype).eps * np.abs(bounds)
    return lowered
