"""Type aliases for the arrays that the package passes around."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.integer[Any]]
Floats: TypeAlias = NDArray[np.floating[Any]]
Mask: TypeAlias = NDArray[np.bool_]

Rows: TypeAlias = Ints
"""A one-dimensional array of item numbers. An item's number is its row in the data."""

Linkage: TypeAlias = NDArray[np.float64]
"""A SciPy linkage matrix: n - 1 rows of (child, child, height, size), children before parents."""

Pair: TypeAlias = tuple[int, int]
"""The rows of two items that a report names."""


class SparseRows(NamedTuple):
    """The three raw arrays of a CSR matrix.

    They stand in for a SciPy matrix where there are only a few rows, because SciPy's argument
    checks then cost more than the arithmetic.
    """

    data: Floats
    indices: Ints
    indptr: Ints
