"""Trees of points, by the builders of vectors."""

from collections.abc import Callable

import numpy as np

from clustermend.data.arrays import Linkage
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Points, Similarity, Vectors


def built_by(link: Callable[[Similarity], Linkage], similarity: Similarity) -> Linkage:
    """What a builder makes of any similarity. For points, a height is a mean squared distance.

    They are scaled to about 1 meanwhile, or 1 - a small distance would lose its digits.
    """
    if not isinstance(similarity, Points):
        return link(similarity)
    points = Centroids.of(similarity.data)
    scale = 2.0 ** np.frexp(np.sqrt(np.median(points.squares) or points.squares.max()))[1]
    centres = points.centres
    centres /= scale
    tree = link(Vectors(Centroids(centres, points.squares / scale**2)))
    tree[:, 2] = np.maximum(tree[:, 2], 0) * scale**2
    return tree
