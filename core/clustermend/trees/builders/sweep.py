"""One pass along a line of clusters, making every join that no distant cluster could change.

A window holds one batch. Its own products go in a small square matrix; of its products with all
other clusters only each row's greatest is kept, as a bound. The clusters behind the window have
joined already, so where most do, a sweep computes each pair only once.
"""

from itertools import chain

import numpy as np

from clustermend.data.similarity import Matrix
from clustermend.trees.builders.dense import certain_joins
from clustermend.trees.builders.forest import Clusters, Forest, means
from clustermend.trees.builders.products import all_products, greatest, stack, tiles
from clustermend.trees.builders.progress import Progress

CARRIED = 192
"""At most this many clusters stay in the window for the next batch."""


def sweep(
    forest: Forest, clusters: Clusters, data: Matrix, batches: list[slice], progress: Progress
) -> tuple[Clusters, Matrix]:
    """Returns the clusters that remain, and their mean vectors."""
    m = len(clusters)
    window, inside = clusters[:0], data[:0]
    passed, behind = clusters[:0], [data[:0]]
    for batch, following in zip(batches, [*batches[1:], slice(m, m)], strict=True):
        window, inside = window + clusters[batch], stack([inside, data[batch]])
        rest = following.stop
        ahead = (data[rest + part.start : rest + part.stop] for part in tiles(m - rest))
        far = np.full(len(window), -np.inf, data.dtype)
        for others in chain(behind, ahead):
            np.maximum(far, greatest(inside, others), out=far)
        outside, sizes = np.maximum(far, greatest(inside, data[following])), window.sizes
        window, labels = forest.join(window, certain_joins(all_products(inside), sizes, outside))
        inside = means(inside.astype(np.float64), labels, sizes).astype(data.dtype)

        # A cluster whose nearest is in the next batch stays in the window, such as the end of a
        # chain, or half of a group.
        pull = greatest(inside, data[following])
        waits = pull >= np.bincount(labels, far * sizes) / window.sizes
        ranked = np.lexsort((-pull, ~waits))
        stay, leave = np.split(ranked, [min(int(waits.sum()), CARRIED)])
        passed += window[leave]
        # Small blocks multiply slowly, so add to the last one until it is large.
        few = behind[-1].shape[0] < 1024
        behind.append(stack([behind.pop(), inside[leave]]) if few else inside[leave])
        window, inside = window[stay], inside[stay]
        progress(1 - (1 - batch.stop / m) ** 2)
    return passed + window, stack([*behind, inside])
