"""A first clustering, cut from a tree."""

import numpy as np

from clustermend.data.arrays import Ints, Linkage


def cut_tree(linkage: Linkage, threshold: float) -> Ints:
    """A label for each leaf, from the joins whose similarity, 1 - height, reaches the threshold.

    A join counts only if all those below it do.
    """
    n = len(linkage) + 1
    children = linkage[:, :2].astype(int).tolist()
    is_whole = [True] * n + (1 - linkage[:, 2] >= threshold).tolist()
    for join, (left, right) in enumerate(children, n):
        is_whole[join] = is_whole[join] and is_whole[left] and is_whole[right]
    top = list(range(2 * n - 1))
    for join in range(2 * n - 2, n - 1, -1):
        if is_whole[join]:
            left, right = children[join - n]
            top[left] = top[right] = top[join]
    return np.array(top[:n])


def choose_threshold(linkage: Linkage) -> float:
    """The similarity that best parts the joins into high ones and low ones, by Otsu's method."""
    values = np.sort(1 - linkage[:, 2])
    if len(values) < 2 or values[0] == values[-1]:
        return float(values.max(initial=0.5))
    low = np.arange(1, len(values))
    sums = values.cumsum()
    gaps = (sums[-1] - sums[:-1]) / (len(values) - low) - sums[:-1] / low
    at = int((low * (len(values) - low) * gaps**2).argmax())
    return float(values[at : at + 2].mean())
