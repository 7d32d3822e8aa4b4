"""Clusters of points, for the mean squared distance between their members.

That is the squared distance between their centres, plus each one's own mean squared distance from
its centre. So a cluster is one row here, as it is one mean vector for a dot product.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from clustermend.data import memmap
from clustermend.data.arrays import Floats


@dataclass(frozen=True, slots=True, eq=False)
class Centroids:
    """A row for each cluster. Two are alike by 1 - their mean squared distance.

    Attributes:
        centres: dense or sparse, in double precision.
        squares: the mean squared length of each one's members.
    """

    centres: Any
    squares: Floats

    @classmethod
    def of(cls, points: Any, origin: Floats | None = None) -> Self:
        """Each point alone. Dense ones are moved near the origin, where sums keep their digits."""
        if not isinstance(points, np.ndarray):
            points = points.astype(np.float64)
            return cls(points, (points * points).sum(axis=1))
        origin = np.median(points[:: len(points) // 1000 + 1], axis=0) if origin is None else origin
        points = np.subtract(points, origin, out=memmap.empty(points.shape, float), dtype=float)
        return cls(points, np.vecdot(points, points))

    @property
    def shape(self) -> tuple[int, int]:
        return self.centres.shape[0], self.centres.shape[1]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.squares.dtype

    def __getitem__(self, rows: Any) -> "Centroids":
        return Centroids(self.centres[rows], self.squares[rows])

    def astype(self, _: Any) -> Self:
        """They stay in double precision."""
        return self

    def averaged(self, shares: Any) -> "Centroids":
        """A cluster for each row of `shares`, which add up to 1."""
        return Centroids(shares @ self.centres, shares @ self.squares)

    def similarities(self, others: "Centroids", products: Floats | None = None) -> Floats:
        """Of each to each of the others. The centres' `products` are overwritten, if given."""
        block: Any = self.centres @ others.centres.T if products is None else products
        result: Floats = block if isinstance(block, np.ndarray) else block.toarray()
        result *= 2
        result -= self.squares[:, None]
        result += 1 - others.squares
        return result
