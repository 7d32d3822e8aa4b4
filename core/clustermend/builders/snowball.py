"""Following a cluster that grows by one neighbour at a time.

Around a hub, or among identical records, only one pair is each other's nearest at any moment, and
the order of the joins shows only as they happen. So the window is chosen afresh at every step:
the clusters nearest to the growing one, and those that held up the step before.
"""

import numpy as np

from clustermend.arrays import Ints, Rows
from clustermend.builders.dense import certain_joins
from clustermend.builders.forest import Clusters, Forest, means
from clustermend.builders.neighbours import nearest_outside
from clustermend.builders.products import all_products, products
from clustermend.builders.progress import Progress
from clustermend.similarity import Matrix

WINDOW = 512
_PATIENCE = 3


def roll(
    forest: Forest, clusters: Clusters, data: Matrix, hubs: Rows, progress: Progress
) -> tuple[Clusters, Matrix, Ints]:
    """Grow each hub while that pays. Returns the clusters left, their means, and who went where."""
    place: Ints = np.arange(len(clusters))
    credit = _PATIENCE
    grown: list[int] = []
    for hub in hubs.tolist():
        if credit <= 0:
            break
        if place[hub] in place[grown]:
            continue
        grown.append(hub)
        wanted, idle = place[:0], 0
        while idle < 2 and credit > 0 and len(clusters) > 2 * WINDOW:
            head = place[[hub]]
            pull = products(data[head], data)[0]
            near = np.argsort(-pull, kind="stable")[:WINDOW]
            window = np.unique(np.concatenate([head, near, wanted[:WINDOW]]))
            rivals, outside = nearest_outside(data, window)
            sizes = clusters.sizes
            joins = certain_joins(all_products(data[window]), sizes[window], outside)
            clusters, labels = forest.join(clusters, joins.among(window))
            data, place = means(data, labels, sizes), labels[place]
            waiting = np.flatnonzero(labels[window] != place[hub])
            waiting = waiting[np.argsort(-pull[window[waiting]], kind="stable")]
            wanted = labels[np.column_stack([window[waiting], rivals[waiting]]).ravel()]
            paid = len(joins.kept) >= WINDOW // 8
            idle, credit = (0, _PATIENCE) if paid else (idle + 1, credit - 1)
            progress(1 - (len(clusters) / len(place)) ** 2)
    return clusters, data, place
