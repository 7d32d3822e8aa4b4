"""Synthetic float32 vectors. Each function returns n vectors of d dimensions, and their labels."""

import numpy as np


def groups(n, d, spread=1.0):
    """Return groups of skewed sizes (50 on average) within topics. The noise varies by item."""
    random, count = np.random.default_rng(0), max(n // 50, 1)
    weights = np.arange(1, count + 1) ** -0.7
    labels = random.choice(count, n, p=weights / weights.sum())
    topics = random.standard_normal((count // 20 + 1, d), np.float32)
    centres = random.standard_normal((count, d), np.float32)
    centres += 0.6 * topics[random.integers(len(topics), size=count)]
    data = random.standard_normal((n, d), np.float32)
    data *= random.uniform(0.6 * spread, 1.4 * spread, (n, 1)).astype(np.float32)
    # The centres are added in blocks, so that making the data does not set the memory peak.
    for start in range(0, n, 1024):
        data[start : start + 1024] += centres[labels[start : start + 1024]]
    return data, labels


def overlapping(n, d):
    """Return groups so wide that even the exact tree mixes some of them."""
    return groups(n, d, spread=1.6)


def duplicates(n, d):
    """Return near-copies in groups of about two, as in record linkage."""
    random = np.random.default_rng(0)
    labels = random.integers(n // 2, size=n)
    data = random.standard_normal((n // 2, d), np.float32)[labels]
    for rows in np.array_split(data, 16):
        rows += 0.6 * random.standard_normal(rows.shape, np.float32)
    return data, labels


def noise(n, d):
    """Return vectors with no structure at all."""
    return np.random.default_rng(0).standard_normal((n, d), np.float32), np.arange(n)


def identical(n, d):
    """Return noise in which every second vector is a copy of the first."""
    data, labels = noise(n, d)
    data[::2], labels[::2] = data[0], 0
    return data, labels


def chain(n, d):
    """Return items at varying distances from one centre, which a cluster absorbs one by one."""
    data, _ = noise(n, d)
    data *= np.random.default_rng(1).uniform(0.1, 1.5, (n, 1)).astype(np.float32) / d**0.5
    data[:, 0] = 1
    return data, np.zeros(n, int)
