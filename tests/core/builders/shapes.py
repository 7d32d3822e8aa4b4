"""Generators of data that is hard for the tree builders. Each returns an (n, d) array."""

import numpy as np


def noise(random, n):
    """Return vectors with no structure."""
    return random.normal(size=(n, 24))


def groups(random, n):
    """Return vectors in groups of about 25."""
    centres = random.normal(size=(n // 25 + 1, 24))
    return centres[random.integers(len(centres), size=n)] + 0.4 * noise(random, n)


def hub(random, n):
    """Return vectors around one direction, so that one cluster absorbs them one at a time."""
    data = random.normal(size=(n, 96)) * random.uniform(0.01, 0.15, (n, 1))
    data[:, 0] = 1
    return data


def path(random, n):
    """Return ever wider steps along an arc, with only one pair of reciprocal nearest neighbours."""
    angles = random.permutation(np.linspace(0, 1.5, n) ** 2)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def identical(random, n):
    """Return vectors of which about 70% are copies of one."""
    data = noise(random, n)
    data[random.random(n) < 0.7] = data[0]
    return data


def ties(random, n):
    """Return few distinct vectors, including zero, so that most similarities tie."""
    return random.integers(-1, 2, (n, 3)).astype(float)


def zeros(random, n):
    return np.zeros((n, 5))


def words(random, n):
    """Return text-like vectors: mostly zeros, with some columns far more common than others."""
    return random.random((n, 200)) * (random.random((n, 200)) < 0.8 / np.arange(1, 201))


ALL = [noise, groups, hub, path, identical, ties, zeros, words]
