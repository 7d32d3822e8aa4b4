"""The paper's three measures of how far a clustering is from the truth."""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from clustermend.arrays import Ints
from clustermend.frames import is_missing


class Errors(NamedTuple):
    """A clustering's distance from the truth.

    Attributes:
        over: δo, the extra true clusters that each cluster touches, summed.
        under: δu, the extra clusters that each true cluster touches, summed.
        pairs: δcc, the ordered pairs of items that are wrongly together or wrongly apart.
    """

    over: int
    under: int
    pairs: int


def errors(labels: Iterable[Hashable], truth: Iterable[Hashable]) -> Errors:
    """Compare each item's cluster with its true one. A missing truth leaves it out.

    An item whose cluster is missing is alone.

    >>> errors(["a", "a", "a", "b"], [1, 1, 2, 2])
    Errors(over=1, under=1, pairs=6)
    """
    found, wanted = as_list(labels), as_list(truth)
    if len(found) != len(wanted):
        raise ValueError(f"there are {len(found)} labels but {len(wanted)} true labels")
    if None in found:
        found = [object() if label is None else label for label in found]
    if None in wanted:
        found = [label for label, true in zip(found, wanted, strict=True) if true is not None]
        wanted = [true for true in wanted if true is not None]
    clusters, true_clusters = Counter(found), Counter(wanted)
    cells = Counter(zip(found, wanted, strict=True))
    return Errors(
        len(cells) - len(clusters),
        len(cells) - len(true_clusters),
        _squares(clusters) + _squares(true_clusters) - 2 * _squares(cells),
    )


def error_change(
    before: Iterable[Iterable[Hashable]], after: Iterable[Iterable[Hashable]]
) -> Errors:
    """What regrouping some items adds to the errors, from the true labels in each group.

    Both sides hold the same items. The cost is their number, not the collection's size.
    """
    over = under = pairs = 0
    for sign, groups in ((-1, before), (1, after)):
        for group in groups:
            if cells := Counter(group):
                over += sign * (len(cells) - 1)
                under += sign * len(cells)
                pairs += sign * (cells.total() ** 2 - 2 * _squares(cells))
    return Errors(over, under, pairs)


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


def rows_by_code(codes: Ints) -> list[Ints]:
    """For each code from 0 up, the ascending rows that carry it."""
    order = codes.argsort(kind="stable").astype(np.int32)
    ends = np.bincount(codes).cumsum().tolist()
    return [order[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def _squares(counts: Counter[Any]) -> int:
    return sum(count * count for count in counts.values())
