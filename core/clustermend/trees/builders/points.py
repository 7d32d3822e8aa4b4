"""The adapter that lets the tree builders for vectors work on Euclidean points too."""

from collections.abc import Callable

import numpy as np

from clustermend.data.arrays import Linkage
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Points, Similarity, Vectors


def run_builder(builder: Callable[[Similarity], Linkage], similarity: Similarity) -> Linkage:
    """Run a tree builder on any kind of similarity.

    `Points` are passed to the builder as `Vectors` that hold `Centroids`, and the tree's heights
    are then mean squared distances. The points are scaled to a norm of about 1 for the build,
    because the similarity 1 - d would round a very small distance d away.
    """
    if not isinstance(similarity, Points):
        return builder(similarity)
    points = Centroids.of(similarity.data)
    typical_norm = np.sqrt(np.median(points.squared_norms) or points.squared_norms.max())
    scale = 2.0 ** np.frexp(typical_norm)[1]  # Dividing by a power of two rounds nothing.
    centres = points.centres
    centres /= scale
    tree = builder(Vectors(Centroids(centres, points.squared_norms / scale**2)))
    tree[:, 2] = np.maximum(tree[:, 2], 0) * scale**2
    return tree
