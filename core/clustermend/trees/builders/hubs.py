"""Following the closest pairs, where a few hubs are everybody's nearest.

Around a hub hardly any two clusters are each other's nearest, and the order of the joins shows
only as they happen. So the window is chosen afresh at every step. It holds the *heads*, which have
the closest neighbours, the clusters most like them, and the rivals that held up the step before.
"""

import numpy as np

from clustermend.data.arrays import Ints, Rows
from clustermend.data.similarity import Matrix
from clustermend.trees.builders.dense import certain_joins
from clustermend.trees.builders.forest import Clusters, Forest, means
from clustermend.trees.builders.neighbours import nearest_outside
from clustermend.trees.builders.products import all_products, greatest, paired_products
from clustermend.trees.builders.progress import Progress

NARROWEST, WIDEST = 512, 1536
_PATIENCE = 3


def join_hubs(
    forest: Forest, clusters: Clusters, data: Matrix, ranked: Rows, progress: Progress
) -> tuple[Clusters, Matrix, Ints]:
    """Join up to two thirds of the clusters, while that pays. `ranked` has the heads first.

    Returns the clusters that remain, their mean vectors, and where each of the given ones went.
    """
    m, idle = len(clusters), 0
    place: Ints = np.arange(m)
    rivals = ranked
    while idle < _PATIENCE and len(clusters) > m / 3:
        width = min(max(len(clusters) // 16, NARROWEST), WIDEST)
        pull = greatest(data, data[ranked[: width // 4]])
        near = np.argsort(-pull, kind="stable")[:width]
        window = np.unique(np.concatenate([ranked[: width // 2], rivals[: width // 2], near]))
        rivals, outside = nearest_outside(data, window)
        sizes = clusters.sizes
        joins = certain_joins(all_products(data[window]), sizes[window], outside)
        clusters, labels = forest.join(clusters, joins.among(window))
        data, place = means(data, labels, sizes), labels[place]

        left, first = np.unique(labels[window], return_index=True)
        ranked, rivals = _closest_first(data, left, labels[rivals[first]])
        idle = 0 if len(joins.kept) >= len(window) / 12 else idle + 1
        progress(1 - (len(clusters) / m) ** 2)
    return clusters, data, place


def _closest_first(data: Matrix, rows: Rows, rivals: Rows) -> tuple[Rows, Rows]:
    """Rows and their rivals, by each row's greatest similarity to its rival or another row."""
    among = all_products(data[rows])
    np.fill_diagonal(among, paired_products(data, rows, rivals))
    order = np.argsort(-among.max(axis=1), kind="stable")
    return rows[order], rivals[order]
