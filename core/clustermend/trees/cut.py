"""Cutting a tree at a similarity threshold, to get a first clustering where the user has none."""

import numpy as np

from clustermend.data.arrays import Ints, Linkage


def cut_tree(linkage: Linkage, threshold: float) -> Ints:
    """Return a cluster label for each leaf, from the joins that reach a similarity threshold.

    A join's similarity is 1 - height. Heights need not be monotone, so a join is kept only if all
    the joins below it are kept too. A cluster's label is the number of its top node.
    """
    n = len(linkage) + 1
    children = linkage[:, :2].astype(int).tolist()
    is_kept = [True] * n + (1 - linkage[:, 2] >= threshold).tolist()
    for join, (left, right) in enumerate(children, n):
        is_kept[join] = is_kept[join] and is_kept[left] and is_kept[right]
    top_node = list(range(2 * n - 1))
    for join in range(2 * n - 2, n - 1, -1):
        if is_kept[join]:
            left, right = children[join - n]
            top_node[left] = top_node[right] = top_node[join]
    return np.array(top_node[:n])


def choose_threshold(linkage: Linkage) -> float:
    """Return the similarity that best divides the joins into high and low ones.

    This is Otsu's method: it maximises the variance between the two classes.
    """
    values = np.sort(1 - linkage[:, 2])
    if len(values) < 2 or values[0] == values[-1]:
        return float(values.max(initial=0.5))
    low_count = np.arange(1, len(values))
    high_count = len(values) - low_count
    sums = values.cumsum()
    mean_difference = (sums[-1] - sums[:-1]) / high_count - sums[:-1] / low_count
    best = int((low_count * high_count * mean_difference**2).argmax())
    return float(values[best : best + 2].mean())
