"""Average linkage on a square matrix of similarities, by nearest-neighbour chains.

Follow nearest neighbours until the path meets itself, and join its last two clusters. That takes
O(m²) time in all, whatever the shape of the tree.
"""

import numpy as np

from clustermend.arrays import Floats
from clustermend.builders.forest import Joins
from clustermend.builders.progress import Progress, silent


def dense_joins(
    matrix: Floats, sizes: Floats, outside: Floats | None = None, progress: Progress = silent
) -> Joins:
    """Join m clusters as far as is certain. The (m, m) matrix is overwritten.

    If these are only some of the clusters, `outside` bounds each one's similarity to all others,
    and a cluster whose nearest may be out there is left as it is. The bound of a union is the
    mean of its parts' bounds. Among equally near clusters the first is taken.
    """
    m = len(matrix)
    np.fill_diagonal(matrix, -np.inf)
    size = sizes.tolist()
    bound = np.full(m, -np.inf) if outside is None else _less_rounding(outside)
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
    """Bounds lowered a hair, so that rounding cannot keep identical items from joining."""
    lowered: Floats = bounds - 4 * np.finfo(bounds.dtype).eps * np.abs(bounds)
    return lowered
