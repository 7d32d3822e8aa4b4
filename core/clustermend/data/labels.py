"""A label for each item: as plain values, as numbers from 0, and as groups of rows."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from clustermend.data.arrays import Ints
from clustermend.data.frames import is_missing


def as_list(labels: Any) -> list[Any]:
    """Labels as plain Python values. Any missing value, such as NaN, becomes None."""
    if hasattr(labels, "columns") and labels.shape[1] == 1:
        labels = labels[next(iter(labels.columns))]
    if len(shape := getattr(labels, "shape", (0,))) != 1:
        raise ValueError(f"give one label for each item, not an array of shape {shape}")
    methods = (getattr(labels, name, None) for name in ("tolist", "to_pylist"))
    values: list[Any] = next(filter(None, methods), lambda: list(labels))()
    if set(map(type, values)) <= {int, str, type(None)}:
        return values
    plain = (value.item() if isinstance(value, np.generic) else value for value in values)
    return [None if is_missing(value) else value for value in plain]


def encode(labels: Iterable[Hashable]) -> tuple[list[Any], Ints]:
    """The distinct labels in order of appearance, and each item's index among them."""
    numbers: dict[Hashable, int] = {}
    codes = [numbers.setdefault(label, len(numbers)) for label in as_list(labels)]
    return list(numbers), np.array(codes, np.int64)


def rows_by_code(codes: Ints, fewest: int = 0) -> list[Ints]:
    """For each code from 0 up, the ascending rows that carry it."""
    order = codes.argsort(kind="stable").astype(np.int32)
    ends = np.bincount(codes, minlength=fewest).cumsum().tolist()
    return [order[start:end] for start, end in zip([0, *ends], ends, strict=False)]
