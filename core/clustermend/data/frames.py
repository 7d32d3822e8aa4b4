"""Conversion of pandas, polars and Arrow data to NumPy, without importing those libraries."""

from typing import Any

import numpy as np


def is_missing(value: Any) -> bool:
    """Return whether a value is None, NaN, NaT or pandas' NA."""
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


def as_array(data: Any) -> Any:
    """Convert a data frame, a column or nested lists to a NumPy array of numbers.

    A missing value becomes NaN, and a single column of lists becomes a matrix with a row for each
    list. Raises a ValueError that names the first cell which is not a number.
    """
    array = np.asarray(data)
    if array.dtype != object and array.dtype.kind not in "US":
        return array
    is_one_column = array.ndim == 1 or array.shape[1:] == (1,)
    if is_one_column and any(_is_list(cell) for cell in array.flat):
        return as_array(_stack_lists(array.ravel().tolist()))
    for index, cell in enumerate(array.flat):
        if not (is_missing(cell) or hasattr(cell, "__float__")) or isinstance(cell, str):
            names = getattr(data, "columns", None)
            where = "" if names is None else f" in column {list(names)[index % len(names)]!r}"
            raise ValueError(f"data must hold real numbers, not {cell!r:.60}{where}")
    numbers = [np.nan if is_missing(cell) else float(cell) for cell in array.flat]
    return np.array(numbers).reshape(array.shape)


def _is_list(cell: Any) -> bool:
    return isinstance(cell, list | np.ndarray)


def _stack_lists(cells: list[Any]) -> Any:
    """Return a matrix with a row for each cell. All cells must be lists of one length."""
    width = next(len(cell) for cell in cells if _is_list(cell))
    for row, cell in enumerate(cells):
        if not _is_list(cell) or len(cell) != width:
            raise ValueError(f"row {row} of the data is not a list of {width} numbers")
    return np.array(cells)
