"""Vectors of the shapes that builders find hard, each as (random, n) -> an (n, d) array."""

import numpy as np


def noise(random, n):
    return random.normal(size=(n, 24))


def groups(random, n):
    centres = random.normal(size=(n // 25 + 1, 24))
    return centres[random.integers(len(centres), size=n)] + 0.4 * noise(random, n)


def hub(random, n):
    """One cluster takes in the items one at a time."""
    data = random.normal(size=(n, 96)) * random.uniform(0.01, 0.15, (n, 1))
    data[:, 0] = 1
    return data


def path(random, n):
    """Ever wider steps along an arc: only one pair is each other's nearest."""
    angles = random.permutation(np.linspace(0, 1.5, n) ** 2)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def identical(random, n):
    data = noise(random, n)
    data[random.random(n) < 0.7] = data[0]
    return data


def ties(random, n):
    """Few distinct rows, zero vectors among them, and few distinct similarities."""
    return random.integers(-1, 2, (n, 3)).astype(float)


def zeros(random, n):
    return np.zeros((n, 5))


def words(random, n):
    """Mostly zeros, with some columns far more common than others."""
    return random.random((n, 200)) * (random.random((n, 200)) < 0.8 / np.arange(1, 201))


ALL = [noise, groups, hub, path, identical, ties, zeros, words]
