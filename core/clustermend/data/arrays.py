"""Names for the array shapes that the package passes around."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.integer[Any]]
Floats: TypeAlias = NDArray[np.floating[Any]]
Mask: TypeAlias = NDArray[np.bool_]

Rows: TypeAlias = Ints
"""Item numbers, one-dimensional. An item's row is its row in the data."""

Linkage: TypeAlias = NDArray[np.float64]
"""A SciPy linkage matrix: n - 1 rows of (child, child, height, size), children first."""

Pair: TypeAlias = tuple[int, int]
"""The rows of two items that a report names."""


class SparseRows(NamedTuple):
    """The arrays of a CSR matrix. For a few rows, SciPy's checks cost more than the arithmetic."""

    data: Floats
    indices: Ints
    indptr: Ints
