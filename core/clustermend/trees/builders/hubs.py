"""Making joins when a few clusters, the *hubs*, are the nearest neighbours of most others.

Around a hub there are hardly any reciprocal nearest neighbours, and the next join shows only once
the last one is made. So no fixed order of batches works. Instead, each step picks a new *window*,
a subset of the clusters, and makes the safe joins within it. The window holds:

- the *leaders*, which are the clusters with the closest neighbours, and so the next to join;
- the clusters that are most similar to the leaders;
- the leaders' *rivals*: their nearest clusters outside the last window, which blocked joins there.
"""

import numpy as np

from clustermend.data.arrays import Ints, Rows
from clustermend.data.similarity import Matrix
from clustermend.trees.builders.dense import safe_joins
from clustermend.trees.builders.forest import Clusters, Forest, mean_by_label
from clustermend.trees.builders.neighbours import nearest_outside
from clustermend.trees.builders.products import all_products, max_products, paired_products
from clustermend.trees.builders.progress import Progress

# A window takes the sixteenth of the clusters that is most similar to the leaders, within these
# limits. A larger window allows more joins in a step, but makes the step cost more.
MIN_WINDOW_SIZE = 512
MAX_WINDOW_SIZE = 1536
# A step is unproductive if its window has more than this many clusters for each join that it makes.
_MAX_CLUSTERS_PER_JOIN = 12
# After this many unproductive steps in a row, the data is taken to have no more hubs.
_MAX_UNPRODUCTIVE_STEPS = 3


def join_hubs(
    forest: Forest, clusters: Clusters, data: Matrix, leaders: Rows, progress: Progress
) -> tuple[Clusters, Matrix, Ints]:
    """Make joins around hubs, until a third of the clusters remain or the steps stop paying off.

    `data` holds the clusters' mean vectors. `leaders` ranks the clusters by the similarity of their
    nearest neighbour, highest first. Returns the clusters that remain, their mean vectors, and the
    new index of each of the given clusters.
    """
    m = len(clusters)
    new_index: Ints = np.arange(m)
    rivals = leaders
    unproductive_steps = 0
    while unproductive_steps < _MAX_UNPRODUCTIVE_STEPS and len(clusters) > m / 3:
        window = _choose_window(data, leaders, rivals)
        rivals, outside_bound = nearest_outside(data, window)
        sizes = clusters.sizes
        joins = safe_joins(all_products(data[window]), sizes[window], outside_bound)
        clusters, labels = forest.join(clusters, joins.renumbered(window))
        data = mean_by_label(data, labels, sizes)
        new_index = labels[new_index]

        # The next leaders are the clusters that remain of this window.
        survivors, first_part = np.unique(labels[window], return_index=True)
        leaders, rivals = _rank_leaders(data, survivors, labels[rivals[first_part]])
        if len(joins.kept) >= len(window) / _MAX_CLUSTERS_PER_JOIN:
            unproductive_steps = 0
        else:
            unproductive_steps += 1
        progress(1 - (len(clusters) / m) ** 2)
    return clusters, data, new_index


def _choose_window(data: Matrix, leaders: Rows, rivals: Rows) -> Rows:
    """Return the top leaders, their rivals, and the clusters most similar to the top leaders."""
    size = min(max(data.shape[0] // 16, MIN_WINDOW_SIZE), MAX_WINDOW_SIZE)
    similarity_to_leaders = max_products(data, data[leaders[: size // 4]])
    similar = np.argsort(-similarity_to_leaders, kind="stable")[:size]
    return np.unique(np.concatenate([leaders[: size // 2], rivals[: size // 2], similar]))


def _rank_leaders(data: Matrix, rows: Rows, rivals: Rows) -> tuple[Rows, Rows]:
    """Sort rows, with their rivals, by their highest similarity to the rival or another row."""
    similarities = all_products(data[rows])
    np.fill_diagonal(similarities, paired_products(data, rows, rivals))
    order = np.argsort(-similarities.max(axis=1), kind="stable")
    return rows[order], rivals[order]
