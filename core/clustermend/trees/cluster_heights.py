"""How high in the global tree a collection's clusters usually end."""

from typing import NamedTuple

import numpy as np

from clustermend.data.arrays import Floats, Ints

# A larger cluster counts only as much as one of this size, so a few huge mistakes set no level.
_LARGEST = 50


class Level(NamedTuple):
    """What the clusters showed when the tree was built.

    Attributes:
        height: the cut of the tree that is most like them.
        across: a quarter of the joins between different clusters lie below this height.
        broken: the share of the joins within a cluster that the cut usually breaks.
    """

    height: float
    across: float
    broken: float


def find_level(heights: Floats, labels: Ints) -> Level | None:
    """From the height of each gap, and the cluster at each position, numbered from 0.

    None if all items are together, or none are.
    """
    sizes = np.bincount(labels)
    shares, is_within = np.minimum(_LARGEST / sizes.clip(1), 1), labels[1:] == labels[:-1]
    if is_within.all() or not is_within.any():
        return None
    weights, order = np.minimum(shares[labels[1:]], shares[labels[:-1]]), heights.argsort()
    agreement = np.where(is_within, weights, -weights)[order].cumsum()
    ascending = heights[order]
    agreement[:-1][ascending[:-1] == ascending[1:]] = -np.inf  # No cut parts equal heights.
    height = float(ascending[agreement.argmax() :][:2].mean())
    stretch = np.append(0, heights > height).cumsum()
    parts = np.bincount(np.unique(stretch * len(sizes) + labels) % len(sizes), minlength=len(sizes))
    broken = shares @ (parts - 1).clip(0) / (shares @ (sizes - 1).clip(0))
    return Level(height, float(np.quantile(heights[~is_within], 0.25)), float(broken))
