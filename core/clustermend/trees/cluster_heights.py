"""Statistics on where a collection's clusters begin and end in the global tree.

They are measured once, when the tree is built. The adaptive model compares a cluster with them to
recognise one that consists of many ordinary clusters. See `trees.tree` for positions and gaps.
"""

from typing import NamedTuple

import numpy as np

from clustermend.data.arrays import Floats, Ints, Mask

# A larger cluster weighs only as much as one of this size, so that a few huge, wrongly merged
# clusters cannot decide the statistics.
_MAX_WEIGHTED_SIZE = 50


class ClusterHeights(NamedTuple):
    """A summary of how the clusters related to the tree when it was built.

    It is stored as a list of three numbers, so the order of the fields must not change.

    Attributes:
        height: the height at which cutting the tree best reproduces the clusters.
        boundary_quartile: the lower quartile of the heights at which different clusters join.
        broken_fraction: the fraction of the joins within clusters that a cut at `height` breaks.
    """

    height: float
    boundary_quartile: float
    broken_fraction: float


def measure_cluster_heights(heights: Floats, labels: Ints) -> ClusterHeights | None:
    """Measure how a clustering relates to a tree.

    Args:
        heights: the height of the node at each gap between two adjacent leaves.
        labels: the cluster of the leaf at each position, numbered from 0.

    Returns None if adjacent leaves are always in the same cluster, or never are.
    """
    sizes = np.bincount(labels)
    member_weights = np.minimum(_MAX_WEIGHTED_SIZE / sizes.clip(1), 1)
    is_within = labels[1:] == labels[:-1]
    if is_within.all() or not is_within.any():
        return None
    gap_weights = np.minimum(member_weights[labels[1:]], member_weights[labels[:-1]])
    cut_height = _best_cut_height(heights, is_within, gap_weights)

    # Count the subtrees over which the cut spreads each cluster. A cluster of s members has s - 1
    # joins, and spreading it over p subtrees breaks p - 1 of them.
    subtree = np.append(0, heights > cut_height).cumsum()
    cluster_of_part = np.unique(subtree * len(sizes) + labels) % len(sizes)
    parts = np.bincount(cluster_of_part, minlength=len(sizes))
    lost_joins = member_weights @ (parts - 1).clip(0)
    all_joins = member_weights @ (sizes - 1).clip(0)
    lower_quartile = float(np.quantile(heights[~is_within], 0.25))
    return ClusterHeights(cut_height, lower_quartile, float(lost_joins / all_joins))


def _best_cut_height(heights: Floats, is_within: Mask, weights: Floats) -> float:
    """Return the height that best separates gaps within clusters from gaps between clusters."""
    order = heights.argsort()
    agreement = np.where(is_within, weights, -weights)[order].cumsum()
    ascending = heights[order]
    # No cut can pass between two equal heights.
    agreement[:-1][ascending[:-1] == ascending[1:]] = -np.inf
    best = agreement.argmax()
    return float(ascending[best : best + 2].mean())
