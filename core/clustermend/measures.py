"""The paper's three measures of how far a clustering is from the truth."""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

from clustermend.data.labels import as_list


class Errors(NamedTuple):
    """The distance of a clustering from the true clustering, by three measures.

    Attributes:
        over: the overclustering error δo. Each cluster adds the number of true clusters that it
            has items of, minus one.
        under: the underclustering error δu. Each true cluster adds the number of clusters that
            its items are in, minus one.
        pairs: the correlation clustering error δcc: the number of ordered pairs of items that
            are wrongly together or wrongly apart.
    """

    over: int
    under: int
    pairs: int


def errors(labels: Iterable[Hashable], truth: Iterable[Hashable]) -> Errors:
    """Return the errors of a clustering, given each item's cluster and its true cluster.

    An item whose true label is missing is left out. An item whose cluster label is missing counts
    as a cluster of its own.

    >>> errors(["a", "a", "a", "b"], [1, 1, 2, 2])
    Errors(over=1, under=1, pairs=6)
    """
    predicted, actual = as_list(labels), as_list(truth)
    if len(predicted) != len(actual):
        raise ValueError(f"there are {len(predicted)} labels but {len(actual)} true labels")
    if None in predicted:
        predicted = [object() if label is None else label for label in predicted]
    if None in actual:
        predicted = [
            label for label, true in zip(predicted, actual, strict=True) if true is not None
        ]
        actual = [true for true in actual if true is not None]
    clusters, true_clusters = Counter(predicted), Counter(actual)
    # These are the non-empty cells of the contingency table of clusters against true clusters.
    cells = Counter(zip(predicted, actual, strict=True))
    return Errors(
        over=len(cells) - len(clusters),
        under=len(cells) - len(true_clusters),
        pairs=_sum_of_squares(clusters)
        + _sum_of_squares(true_clusters)
        - 2 * _sum_of_squares(cells),
    )


def error_change(
    before: Iterable[Iterable[Hashable]], after: Iterable[Iterable[Hashable]]
) -> Errors:
    """Return how much the errors change when the clusters `before` are replaced by those `after`.

    Each cluster is given as its members' true labels, or as a mapping from true label to count.
    Both sides must hold the same items. The time depends on the number of these items, and not on
    the size of the collection.
    """
    over = under = pairs = 0
    for sign, groups in ((-1, before), (1, after)):
        for group in groups:
            if cells := Counter(group):
                over += sign * (len(cells) - 1)
                under += sign * len(cells)
                pairs += sign * (cells.total() ** 2 - 2 * _sum_of_squares(cells))
    return Errors(over, under, pairs)


def _sum_of_squares(counts: Counter[Any]) -> int:
    return sum(count * count for count in counts.values())
