"""The splitters that the paper compares its own with.

Each takes the dense similarities among a cluster's m ≥ 2 items, whose diagonal is ignored, and
marks one side of the split. Neither side is empty, and ties go to the earlier item or cut.
"""

from collections.abc import Hashable, Iterable

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components

from clustermend.data.arrays import Floats, Ints, Mask

__all__ = ["is_clean", "spectral_balanced", "spectral_gap", "two_median"]


def two_median(similarities: Floats) -> Mask:
    """The optimal 2-median split: every pair of centres is tried, in O(m³)."""
    scores = _checked(similarities)
    np.fill_diagonal(scores, scores.max())
    best, first, second = -np.inf, 0, 1
    for centre in range(len(scores) - 1):
        totals = np.maximum(scores[centre], scores[centre + 1 :]).sum(axis=1)
        if totals.max() > best:
            best, first, second = totals.max(), centre, centre + 1 + int(totals.argmax())
    side: Mask = scores[first] >= scores[second]
    side[first], side[second] = True, False
    return side


def spectral_balanced(similarities: Floats) -> Mask:
    """The cut of least conductance along the spectral order."""
    weights = _checked(similarities).clip(min=0)
    order = _spectral_order(weights)
    weights = weights[np.ix_(order, order)]
    volume = weights.sum(axis=1).cumsum()
    cut = (volume - 2 * np.tril(weights).sum(axis=1).cumsum())[:-1]
    smaller = np.minimum(volume, volume[-1] - volume)[:-1]
    conductance = np.divide(cut, smaller, out=np.zeros_like(cut), where=smaller > 0)
    return _up_to(order, int(conductance.argmin()))


def spectral_gap(similarities: Floats) -> Mask:
    """The cut between the two least similar neighbours in the spectral order."""
    scores = _checked(similarities)
    order = _spectral_order(scores.clip(min=0))
    return _up_to(order, int(scores[order[:-1], order[1:]].argmin()))


def is_clean(side: Mask, truth: Iterable[Hashable]) -> bool:
    """Whether a split has two sides and leaves every true cluster on one of them."""
    sides: tuple[set[Hashable], set[Hashable]] = set(), set()
    for marked, true in zip(side.tolist(), truth, strict=True):
        sides[marked].add(true)
    return all(sides) and sides[0].isdisjoint(sides[1])


def _checked(similarities: Floats) -> Floats:
    scores = np.array(similarities, np.float64)
    if scores.ndim != 2 or not scores.shape[0] == scores.shape[1] >= 2:
        raise ValueError(f"a split needs a square matrix of two items or more, not {scores.shape}")
    np.fill_diagonal(scores, 0)
    return scores


def _spectral_order(weights: Floats) -> Ints:
    """The items by their entry in the second eigenvector of the normalised Laplacian.

    In a graph that falls apart that vector is not unique, and the order is by component.
    """
    components, component = connected_components(weights > 0, directed=False)
    if components > 1:
        return np.argsort(component, kind="stable")
    scale = weights.sum(axis=1) ** -0.5
    laplacian = np.eye(len(weights)) - scale[:, None] * weights * scale
    entries = scale * eigh(laplacian, subset_by_index=(1, 1))[1][:, 0]
    # Fix the sign and the size, and let items that are alike tie in spite of rounding.
    entries /= abs(entries).max() * (-1 if entries[0] > 0 else 1)
    return np.argsort(entries.round(10), kind="stable")


def _up_to(order: Ints, last: int) -> Mask:
    side = np.zeros(len(order), bool)
    side[order[: last + 1]] = True
    return side
