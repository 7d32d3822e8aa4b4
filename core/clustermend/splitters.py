"""The baseline methods for splitting a cluster in two, which the paper compares its own with.

Each splitter takes the dense matrix of similarities among a cluster's m ≥ 2 items, ignores its
diagonal, and returns a mask of the items on one side of the split. Neither side is empty. Ties go
to the earlier item or cut.

The *spectral order* sorts the items by their entry in the second eigenvector of the normalised
graph Laplacian (the Fiedler vector). The spectral splitters cut that order in two.
"""

from collections.abc import Hashable, Iterable

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components

from clustermend.data.arrays import Floats, Ints, Mask

__all__ = ["is_clean", "spectral_balanced", "spectral_gap", "two_median"]


def two_median(similarities: Floats) -> Mask:
    """Return the optimal 2-median split, found by trying every pair of centres in O(m³) time."""
    scores = _checked_copy(similarities)
    np.fill_diagonal(scores, scores.max())
    best_total = -np.inf
    first, second = 0, 1
    for centre in range(len(scores) - 1):
        totals = np.maximum(scores[centre], scores[centre + 1 :]).sum(axis=1)
        if totals.max() > best_total:
            best_total = totals.max()
            first, second = centre, centre + 1 + int(totals.argmax())
    side: Mask = scores[first] >= scores[second]
    side[first], side[second] = True, False
    return side


def spectral_balanced(similarities: Floats) -> Mask:
    """Return the split that cuts the spectral order where the conductance is lowest."""
    weights = _checked_copy(similarities).clip(min=0)
    order = _spectral_order(weights)
    weights = weights[np.ix_(order, order)]
    volume = weights.sum(axis=1).cumsum()
    cut = (volume - 2 * np.tril(weights).sum(axis=1).cumsum())[:-1]
    smaller_volume = np.minimum(volume, volume[-1] - volume)[:-1]
    conductance = np.divide(cut, smaller_volume, out=np.zeros_like(cut), where=smaller_volume > 0)
    return _prefix_mask(order, int(conductance.argmin()))


def spectral_gap(similarities: Floats) -> Mask:
    """Return the split that cuts the spectral order between its least similar adjacent items."""
    scores = _checked_copy(similarities)
    order = _spectral_order(scores.clip(min=0))
    return _prefix_mask(order, int(scores[order[:-1], order[1:]].argmin()))


def is_clean(side: Mask, truth: Iterable[Hashable]) -> bool:
    """Return whether a split has items on both sides and divides no true cluster."""
    sides: tuple[set[Hashable], set[Hashable]] = set(), set()
    for marked, true in zip(side.tolist(), truth, strict=True):
        sides[marked].add(true)
    return all(sides) and sides[0].isdisjoint(sides[1])


def _checked_copy(similarities: Floats) -> Floats:
    """Check the shape of a similarity matrix, and return a copy with zeros on the diagonal."""
    scores = np.array(similarities, np.float64)
    if scores.ndim != 2 or not scores.shape[0] == scores.shape[1] >= 2:
        raise ValueError(f"a split needs a square matrix of two items or more, not {scores.shape}")
    np.fill_diagonal(scores, 0)
    return scores


def _spectral_order(weights: Floats) -> Ints:
    """Sort the items by their entry in the second eigenvector of the normalised Laplacian.

    A disconnected graph has no unique second eigenvector, so its items are sorted by component.
    """
    component_count, component_of = connected_components(weights > 0, directed=False)
    if component_count > 1:
        return np.argsort(component_of, kind="stable")
    scale = weights.sum(axis=1) ** -0.5
    laplacian = np.eye(len(weights)) - scale[:, None] * weights * scale
    entries = scale * eigh(laplacian, subset_by_index=(1, 1))[1][:, 0]
    # An eigenvector's sign and scale are arbitrary, so fix both. Then round the entries, so that
    # equivalent items tie in spite of floating-point error.
    entries /= abs(entries).max() * (-1 if entries[0] > 0 else 1)
    return np.argsort(entries.round(10), kind="stable")


def _prefix_mask(order: Ints, last: int) -> Mask:
    """Return a mask of the items in `order` up to and including the index `last`."""
    side = np.zeros(len(order), bool)
    side[order[: last + 1]] = True
    return side
