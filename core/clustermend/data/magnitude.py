"""The check that numbers in vectors and scores are finite, and small enough not to overflow.

The library, input files and events all use this one limit.
"""

from typing import Any, NamedTuple

import numpy as np

MAX_MAGNITUDE = 1e18
"""The largest absolute value allowed, chosen so that a product of two fits single precision."""


class BadNumber(NamedTuple):
    """A number that is NaN, infinite or beyond the limit, with its row in the matrix."""

    row: int
    value: float
    limit: float = MAX_MAGNITUDE

    def __str__(self) -> str:
        if np.isfinite(self.value):
            return f"{self.value:g}, beyond the limit of ±{self.limit:.3g}"
        return "NaN" if np.isnan(self.value) else "infinity"


def magnitude_limit(measure: str, dimensions: int, precision: Any) -> float:
    """Return the largest absolute value that data of this measure, width and dtype may hold.

    A dot product adds up one product for each dimension, so it may need a limit below
    `MAX_MAGNITUDE`. Cosine does not, because its vectors are scaled to length 1 before they are
    multiplied. Squared Euclidean distances are up to four times as large as dot products, and a
    tree stores them in single precision whatever the dtype of the data.
    """
    if measure == "euclidean":
        return magnitude_limit("dot", 4 * dimensions, np.float32)
    if measure != "dot":
        return MAX_MAGNITUDE
    overflows_at = float(np.finfo(precision).max)
    return min(MAX_MAGNITUDE, float(np.sqrt(overflows_at / (2 * dimensions + 1))))


def first_bad_number(matrix: Any, limit: float = MAX_MAGNITUDE) -> BadNumber | None:
    """Return the first number in a dense or CSR matrix that is NaN or beyond ±limit, or None."""
    is_dense = isinstance(matrix, np.ndarray)
    values = matrix if is_dense else matrix.data
    if -limit <= float(values.min(initial=0)) and float(values.max(initial=0)) <= limit:
        return None
    if is_dense:
        # Find the row first. The matrix may be larger than memory, so a mask of it may not fit.
        row = _first_beyond(np.maximum(-matrix.min(axis=1), matrix.max(axis=1)), limit)
        return BadNumber(row, float(matrix[row, _first_beyond(matrix[row], limit)]), limit)
    index = _first_beyond(values, limit)
    row = int(np.searchsorted(matrix.indptr, index, "right")) - 1
    return BadNumber(row, float(values[index]), limit)


def _first_beyond(values: Any, limit: float) -> int:
    """Return the index of the first value that is NaN or beyond ±limit. There must be one."""
    return int(np.argmin(abs(values) <= np.float64(limit)))


def check_magnitude(matrix: Any, measure: str) -> None:
    """Raise a ValueError that names the row if any number is NaN or too large for the measure."""
    if bad := first_bad_number(matrix, magnitude_limit(measure, matrix.shape[1], matrix.dtype)):
        fault = f"{bad}: scale it down" if np.isfinite(bad.value) else "NaN or infinity"
        raise ValueError(f"row {bad.row} of the data holds {fault}")
