"""The paper's three measures of how far a clustering is from the truth."""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

from clustermend.data.labels import as_list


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
    """What regrouping some items adds to the errors, from each group's true labels or their counts.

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


def _squares(counts: Counter[Any]) -> int:
    return sum(count * count for count in counts.values())
