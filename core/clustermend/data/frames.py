"""Data frames and their columns, from pandas, polars or Arrow. None of those is imported."""

from typing import Any

import numpy as np


def is_missing(value: Any) -> bool:
    """None, NaN, NaT or pandas' NA."""
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


def as_array(data: Any) -> Any:
    """An array of numbers, if it can be one. A missing value is NaN, and a list becomes a row."""
    if (array := np.asarray(data)).dtype != object and array.dtype.kind not in "US":
        return array
    is_one_column = array.ndim == 1 or array.shape[1:] == (1,)
    if is_one_column and any(isinstance(cell, list | np.ndarray) for cell in array.flat):
        cells = array.ravel().tolist()
        width = next(len(cell) for cell in cells if isinstance(cell, list | np.ndarray))
        for row, cell in enumerate(cells):
            if not isinstance(cell, list | np.ndarray) or len(cell) != width:
                raise ValueError(f"row {row} of the data is no list of {width} numbers")
        return as_array(np.array(cells))
    for at, cell in enumerate(array.flat):
        if not (is_missing(cell) or hasattr(cell, "__float__")) or isinstance(cell, str):
            names = getattr(data, "columns", None)
            where = "" if names is None else f" in column {list(names)[at % len(names)]!r}"
            raise ValueError(f"data must hold real numbers, not {cell!r:.60}{where}")
    numbers = [np.nan if is_missing(cell) else float(cell) for cell in array.flat]
    return np.array(numbers).reshape(array.shape)
