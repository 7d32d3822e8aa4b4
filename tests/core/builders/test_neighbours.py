"""The exact k-nearest-neighbour lists."""

import numpy as np
import pytest
from scipy import sparse

from clustermend.data.similarity import Scores, prepare
from clustermend.trees.builders.neighbours import exact_neighbours
from tests.core.builders import shapes


@pytest.mark.parametrize("shape", [shapes.noise, shapes.hub, shapes.identical, shapes.words])
@pytest.mark.parametrize("n", [30, 2070, 2300])
def test_lists_hold_the_most_similar_others(shape, n):
    similarity = prepare(shape(np.random.default_rng(0), n))
    scores, lists = similarity.matrix(), exact_neighbours(similarity, 9)
    np.fill_diagonal(scores, -np.inf)
    assert np.allclose(lists.similarity, np.sort(scores)[:, :-10:-1])
    assert np.allclose(lists.similarity, np.take_along_axis(scores, lists.rows, 1))
    assert np.diff(np.sort(lists.rows)).all()


def test_lists_of_sparse_scores_hold_only_positive_pairs():
    scores = sparse.csr_array([[9, 0.2, 0.7], [0.2, 9, -1], [0.7, -1, 9]])
    lists = exact_neighbours(Scores(scores), 2)
    assert lists.similarity.tolist() == [[0.7, 0.2], [0.2, -np.inf], [0.7, -np.inf]]
    assert lists.rows[:, 0].tolist() == [2, 0, 0]
