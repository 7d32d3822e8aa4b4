"""The limit on the numbers in vectors and scores: one for the library, for files and for events."""

from typing import Any, NamedTuple

import numpy as np

MAX_MAGNITUDE = 1e18
"""The product of two such numbers still fits single precision."""


class BadNumber(NamedTuple):
    """A number that is NaN, infinite or beyond the limit, and its row in the matrix."""

    row: int
    value: float
    limit: float = MAX_MAGNITUDE

    def __str__(self) -> str:
        if np.isfinite(self.value):
            return f"{self.value:g}, beyond the limit of ±{self.limit:.3g}"
        return "NaN" if np.isnan(self.value) else "infinity"


def magnitude_limit(measure: str, dimensions: int, precision: Any) -> float:
    """The largest number allowed. A dot product adds up many products, so it may need a lower one.

    Cosine does not, because its vectors are scaled to length 1 before they are multiplied.
    A tree keeps squared distances, which are up to four times as large, in single precision.
    """
    if measure == "euclidean":
        return magnitude_limit("dot", 4 * dimensions, np.float32)
    if measure != "dot":
        return MAX_MAGNITUDE
    overflows_at = float(np.finfo(precision).max)
    return min(MAX_MAGNITUDE, float(np.sqrt(overflows_at / (2 * dimensions + 1))))


def first_bad_number(matrix: Any, limit: float = MAX_MAGNITUDE) -> BadNumber | None:
    """The first number of a dense or CSR matrix that is not within the limit, if there is one."""
    values = matrix if isinstance(matrix, np.ndarray) else matrix.data
    if -limit <= float(values.min(initial=0)) and float(values.max(initial=0)) <= limit:
        return None
    if values is matrix:  # By rows first, as the matrix may be larger than the memory.
        row = _first_beyond(np.maximum(-matrix.min(axis=1), matrix.max(axis=1)), limit)
        return BadNumber(row, float(matrix[row, _first_beyond(matrix[row], limit)]), limit)
    at = _first_beyond(values, limit)
    return BadNumber(int(np.searchsorted(matrix.indptr, at, "right")) - 1, float(values[at]), limit)


def _first_beyond(values: Any, limit: float) -> int:
    return int(np.argmin(abs(values) <= np.float64(limit)))


def check_magnitude(matrix: Any, measure: str) -> None:
    """Raise a ValueError that names the row, unless all numbers are within the limit."""
    if bad := first_bad_number(matrix, magnitude_limit(measure, matrix.shape[1], matrix.dtype)):
        fault = f"{bad}: scale it down" if np.isfinite(bad.value) else "NaN or infinity"
        raise ValueError(f"row {bad.row} of the data holds {fault}")
