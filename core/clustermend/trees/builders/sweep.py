"""A *sweep*: one pass over the clusters, batch by batch, that makes the safe joins in each batch.

The clusters come in an order that puts likely partners in the same batch (see `ordering`). A
*window* holds the current batch, and a few clusters carried over from the batch before. The
similarities within the window form a small square matrix. Of its similarities to all the other
clusters only each row's maximum is kept, as the outside bound for `dense.safe_joins`.

The clusters behind the window have already made their joins. So if most clusters join, few are left
there, and a sweep computes each pair about once.
"""

from itertools import chain

import numpy as np

from clustermend.data.arrays import Floats, Rows
from clustermend.data.similarity import Matrix
from clustermend.trees.builders.dense import safe_joins
from clustermend.trees.builders.forest import Clusters, Forest, mean_by_label
from clustermend.trees.builders.products import all_products, max_products, stack, tiles
from clustermend.trees.builders.progress import Progress

MAX_CARRIED_OVER = 192
"""At most this many clusters stay in the window for the next batch, to keep the window small."""

# Small blocks multiply slowly, so the vectors behind the window are gathered into blocks of at
# least this many rows.
_MIN_BLOCK_ROWS = 1024


def sweep(
    forest: Forest, clusters: Clusters, data: Matrix, batches: list[slice], progress: Progress
) -> tuple[Clusters, Matrix]:
    """Make the safe joins in each batch. Return the clusters that remain, and their mean vectors.

    `data` holds the clusters' mean vectors, and `batches` are consecutive slices that cover it.
    """
    m = len(clusters)
    window, window_data = clusters[:0], data[:0]
    behind, blocks_behind = clusters[:0], [data[:0]]
    for batch, next_batch in zip(batches, [*batches[1:], slice(m, m)], strict=True):
        window += clusters[batch]
        window_data = stack([window_data, data[batch]])

        # Bound the window's similarities to the outside. The distant clusters, which are all but
        # the next batch, get a bound of their own because it decides what is carried over.
        rest = next_batch.stop
        blocks_ahead = (data[rest + part.start : rest + part.stop] for part in tiles(m - rest))
        distant_bound = np.full(len(window), -np.inf, data.dtype)
        for block in chain(blocks_behind, blocks_ahead):
            np.maximum(distant_bound, max_products(window_data, block), out=distant_bound)
        outside_bound = np.maximum(distant_bound, max_products(window_data, data[next_batch]))

        # Make the joins. A union's bound is the size-weighted mean of its parts' bounds.
        sizes = window.sizes
        joins = safe_joins(all_products(window_data), sizes, outside_bound)
        window, labels = forest.join(window, joins)
        window_data = mean_by_label(window_data.astype(np.float64), labels, sizes)
        window_data = window_data.astype(data.dtype)
        union_bound = np.bincount(labels, distant_bound * sizes) / window.sizes

        # Move the window on.
        stay, leave = _choose_carried_over(max_products(window_data, data[next_batch]), union_bound)
        behind += window[leave]
        if blocks_behind[-1].shape[0] < _MIN_BLOCK_ROWS:
            blocks_behind[-1] = stack([blocks_behind[-1], window_data[leave]])
        else:
            blocks_behind.append(window_data[leave])
        window, window_data = window[stay], window_data[stay]
        progress(1 - (1 - batch.stop / m) ** 2)
    return behind + window, stack([*blocks_behind, window_data])


def _choose_carried_over(to_next_batch: Floats, distant_bound: Floats) -> tuple[Rows, Rows]:
    """Divide a window's clusters into those that stay for the next batch, and those that leave.

    A cluster stays if its nearest outside neighbour is in the next batch, as with the end of a
    chain or one half of a group. If too many qualify, the most similar to the next batch stay.
    """
    qualifies = to_next_batch >= distant_bound
    order = np.lexsort((-to_next_batch, ~qualifies))
    count = min(int(qualifies.sum()), MAX_CARRIED_OVER)
    return order[:count], order[count:]
