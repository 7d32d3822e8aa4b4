"""The approximate search and tree on awkward data."""

import numpy as np

from clustermend import linkage
from clustermend.data.similarity import prepare
from clustermend.trees.builders import approximate, regions


def test_points_in_tight_groups_far_apart_get_nearly_the_exact_tree(monkeypatch):
    monkeypatch.setattr(approximate, "MAX_EXACT_CLUSTERS", 1000)
    points = np.random.default_rng(0).normal(0, 0.01, (3000, 2))
    points[::2] += 40
    approximated = approximate.build(prepare(points, "euclidean"))
    exact = linkage(points, "euclidean")
    is_exact_height = np.isclose(approximated[-300:, 2, None], exact[-300:, 2], atol=0).any(axis=1)
    assert is_exact_height.mean() > 0.9


def test_a_point_far_beyond_the_others_joins_last(monkeypatch):
    monkeypatch.setattr(approximate, "MAX_EXACT_CLUSTERS", 500)
    points = np.random.default_rng(0).normal(0, 1e-4, (1000, 2))
    points[7] = 1e17
    assert 7 in approximate.build(prepare(points, "euclidean"))[-1, :2]


def test_zero_vectors_do_not_crowd_out_neighbours():
    random = np.random.default_rng(0)
    pairs = random.normal(size=(150, 256)).repeat(2, 0) + 1.2 * random.normal(size=(300, 256))
    data = prepare(np.vstack([pairs, np.zeros((40, 256))])).data
    # All rows go into one region, so that the zero vectors compete with every true neighbour.
    lists = regions._search_region(data, len(data), 0, 1)
    assert (lists.rows[:300, 0] == np.arange(300) ^ 1).all()
