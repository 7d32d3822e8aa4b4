"""Conversions between three forms of cluster labels: plain values, integer codes, and rows."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from clustermend.data.arrays import Ints
from clustermend.data.frames import is_missing


def as_list(labels: Any) -> list[Any]:
    """Return labels as a list of plain Python values, with None for a missing value such as NaN.

    `labels` may be any iterable, an array, a column, or a data frame with a single column.
    """
    if hasattr(labels, "columns") and labels.shape[1] == 1:
        labels = labels[next(iter(labels.columns))]
    shape = getattr(labels, "shape", (0,))
    if len(shape) != 1:
        raise ValueError(f"give one label for each item, not an array of shape {shape}")
    values: list[Any]
    if hasattr(labels, "tolist"):  # NumPy and pandas
        values = labels.tolist()
    elif hasattr(labels, "to_pylist"):  # Arrow
        values = labels.to_pylist()
    else:
        values = list(labels)
    if set(map(type, values)) <= {int, str, type(None)}:
        return values
    plain = (value.item() if isinstance(value, np.generic) else value for value in values)
    return [None if is_missing(value) else value for value in plain]


def encode(labels: Iterable[Hashable]) -> tuple[list[Any], Ints]:
    """Return the distinct labels in order of appearance, and each item's code: its index there."""
    code_of: dict[Hashable, int] = {}
    codes = [code_of.setdefault(label, len(code_of)) for label in as_list(labels)]
    return list(code_of), np.array(codes, np.int64)


def rows_by_code(codes: Ints, min_length: int = 0) -> list[Ints]:
    """Return, for each code from 0 up, the rows that have the code, in ascending order.

    The list is padded with empty arrays to at least `min_length` entries.
    """
    order = codes.argsort(kind="stable").astype(np.int32)
    ends = np.bincount(codes, minlength=min_length).cumsum().tolist()
    return [order[start:end] for start, end in zip([0, *ends], ends, strict=False)]
