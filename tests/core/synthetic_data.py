"""Synthetic trees, and synthetic similarities that meet the assumptions of the paper's theorems."""

from itertools import combinations

import numpy as np


def random_linkage(random, n, shape="bushy"):
    """Return a random binary tree, with heights that tie and are not monotone.

    `shape` is "bushy", "lopsided", or "chain" for a tree that is as deep as it has leaves.
    """
    roots, sizes, rows = random.permutation(n).tolist(), [1] * n, []
    while len(roots) > 1:
        extend = shape == "chain" or (shape == "lopsided" and random.random() < 0.9)
        pair = [roots.pop(-1 if extend else random.integers(len(roots)))]
        pair.insert(random.integers(2), roots.pop(random.integers(len(roots))))
        roots.append(len(sizes))
        sizes.append(sizes[pair[0]] + sizes[pair[1]])
        rows.append([*pair, random.integers(3), sizes[-1]])
    return np.array(rows, float).reshape(-1, 4)


def symmetric(values):
    """Mirror a matrix's upper triangle, and set its diagonal to 0."""
    return np.triu(values, 1) + np.triu(values, 1).T


def threshold_separated(random, n, k):
    """Return scores and true labels, with only the pairs within a true cluster above 0.5."""
    truth = random.permutation(n) % k
    return symmetric(0.49 * random.random((n, n)) + 0.51 * (truth[:, None] == truth)), truth


def strictly_separated(random, n, k):
    """Return scores and true labels in which each true cluster has a threshold of its own.

    No single threshold works: two tight clusters are closer to each other than the members of a
    loose cluster are.
    """
    truth = random.permutation(n) % k
    level = np.linspace(0.2, 0.9, k)[truth]
    noise = 0.02 * random.random((n, n))
    inside = truth[:, None] == truth
    return symmetric(np.minimum.outer(level, level) + np.where(inside, 0.01 + noise, -noise)), truth


def stable(random, n, k):
    """Return scores and true labels that are stable, but not strictly separated.

    In each true cluster, two items have a score of 0. The data is still stable: with four items or
    more in a cluster, any part's mean similarity to the rest is at least 0.9 × 2/3, and no pair
    across clusters reaches 0.5.
    """
    assert n >= 4 * k
    truth = random.permutation(n) % k
    noise = random.random((n, n))
    scores = symmetric(np.where(truth[:, None] == truth, 0.9 + 0.1 * noise, 0.5 * noise))
    for true in range(k):
        i, j = np.flatnonzero(truth == true)[:2]
        scores[i, j] = scores[j, i] = 0
    return scores, truth


def is_stable(scores, truth):
    """Check the paper's definition of stability on every subset of every true cluster.

    It is enough to compare with single outside items, because no set of them is closer on average
    than its closest item.
    """
    for true in set(truth):
        own, others = np.flatnonzero(truth == true), np.flatnonzero(truth != true)
        for size in range(1, len(own)):
            for part in combinations(own, size):
                to_rest = scores[np.ix_(part, np.setdiff1d(own, part))].mean()
                if to_rest <= scores[np.ix_(part, others)].mean(axis=0).max():
                    return False
    return True
