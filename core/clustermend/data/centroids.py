"""Clusters of points, summarised so that Euclidean similarities between them are cheap.

The mean squared distance between the members of two clusters A and B is

    mean |a|² + mean |b|² - 2 centre(A) · centre(B)

which is the squared distance between the centres plus the spread of each cluster. So a cluster
needs only its centre and its members' mean squared norm. It takes one row, just as it takes one
mean vector for dot products, and the same tree builders serve both measures.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from clustermend.data import memmap
from clustermend.data.arrays import Floats


@dataclass(frozen=True, slots=True, eq=False)
class Centroids:
    """A matrix-like summary of clusters of points, with one row for each cluster.

    The similarity of two clusters is 1 minus the mean squared distance between their members.
    `shape`, `dtype`, indexing and `astype` let the tree builders treat this class as an array.

    Attributes:
        centres: each cluster's mean point, dense or sparse, in double precision.
        squared_norms: the mean squared norm of each cluster's members.
    """

    centres: Any
    squared_norms: Floats

    @classmethod
    def of(cls, points: Any, origin: Floats | None = None) -> Self:
        """Make a one-member cluster of each point.

        Dense points are shifted by `origin`, by default the median of a sample, because distances
        that are computed from large norms lose their precision. Two `Centroids` can be compared
        only if they were shifted by the same origin. Sparse points are not shifted.
        """
        if not isinstance(points, np.ndarray):
            points = points.astype(np.float64)
            return cls(points, (points * points).sum(axis=1))
        if origin is None:
            origin = np.median(points[:: len(points) // 1000 + 1], axis=0)
        points = np.subtract(points, origin, out=memmap.empty(points.shape, float), dtype=float)
        return cls(points, np.vecdot(points, points))

    @property
    def shape(self) -> tuple[int, int]:
        """The number of clusters and the number of dimensions."""
        return self.centres.shape[0], self.centres.shape[1]

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the similarities, which is always double precision."""
        return self.squared_norms.dtype

    def __getitem__(self, rows: Any) -> "Centroids":
        return Centroids(self.centres[rows], self.squared_norms[rows])

    def astype(self, _: Any) -> Self:
        """Return the centroids unchanged, because they must stay in double precision."""
        return self

    def averaged(self, shares: Any) -> "Centroids":
        """Combine the clusters into one new cluster for each row of the matrix `shares`.

        A row of `shares` holds the weight of each present cluster, and adds up to 1.
        """
        return Centroids(shares @ self.centres, shares @ self.squared_norms)

    def similarities(self, others: "Centroids", products: Floats | None = None) -> Floats:
        """Return the dense matrix of similarities between these clusters and `others`.

        A caller that already has the dot products of the centres may pass them as `products`.
        That array is overwritten with the result.
        """
        block: Any = self.centres @ others.centres.T if products is None else products
        result: Floats = block if isinstance(block, np.ndarray) else block.toarray()
        result *= 2
        result -= self.squared_norms[:, None]
        result += 1 - others.squared_norms
        return result
