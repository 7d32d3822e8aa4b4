"""The baseline splitters that the paper compares its own with."""

from itertools import combinations

import numpy as np
import pytest

from clustermend.splitters import is_clean, spectral_balanced, spectral_gap, two_median
from tests.core.synthetic_data import symmetric

SPLITTERS = [two_median, spectral_balanced, spectral_gap]


def random_scores(seed):
    random = np.random.default_rng(seed)
    m = random.integers(2, 12)
    return symmetric(random.random((m, m)) ** 3)


def spectral_order(scores):
    """Sort the items by the second eigenvector of I - D⁻¹W, using the general eigensolver."""
    values, vectors = np.linalg.eig(np.eye(len(scores)) - scores / scores.sum(axis=1)[:, None])
    return vectors[:, values.real.argsort()[1]].real.argsort()


def sides(side):
    return {frozenset(np.flatnonzero(side)), frozenset(np.flatnonzero(~side))}


def test_no_split_has_a_lower_two_median_cost():
    for scores in map(random_scores, range(30)):
        distances, m = 1 - scores - np.eye(len(scores)), len(scores)
        least = min(distances[list(pair)].min(axis=0).sum() for pair in combinations(range(m), 2))
        side = two_median(scores)
        cost = sum(distances[np.ix_(part, part)].sum(axis=1).min() for part in (side, ~side))
        assert cost == pytest.approx(least)


def test_the_spectral_splitters_take_the_best_cut_of_the_spectral_order():
    for scores in map(random_scores, range(30)):
        order, cuts = spectral_order(scores), range(1, len(scores))

        def conductance(i, scores=scores, order=order):
            left, right = order[:i], order[i:]
            return scores[np.ix_(left, right)].sum() / min(scores[left].sum(), scores[right].sum())

        gaps = {i: scores[order[i - 1], order[i]] for i in cuts}
        for splitter, cost in ((spectral_balanced, conductance), (spectral_gap, gaps.get)):
            cut = min(cuts, key=cost)
            assert sides(splitter(scores)) == {frozenset(order[:cut]), frozenset(order[cut:])}


@pytest.mark.parametrize("splitter", SPLITTERS)
@pytest.mark.parametrize("across", [0.1, 0, -0.5])
@pytest.mark.parametrize("truth", ["abbabab", "aaaab"])
def test_two_plain_groups_are_found(splitter, across, truth):
    labels = np.array(list(truth))
    scores = np.where(labels[:, None] == labels, 0.9, across)
    # Conductance prefers an even cut to cutting off one item that has any positive edge.
    expected = not (splitter is spectral_balanced and truth == "aaaab" and across > 0)
    assert is_clean(splitter(scores), truth) == expected


@pytest.mark.parametrize("splitter", SPLITTERS)
@pytest.mark.parametrize("value", [0, 1, -1])
def test_items_that_cannot_be_told_apart_still_give_two_sides(splitter, value):
    assert 0 < splitter(np.full((5, 5), value)).sum() < 5


@pytest.mark.parametrize("splitter", SPLITTERS)
def test_one_item_is_refused(splitter):
    with pytest.raises(ValueError, match="two items or more"):
        splitter(np.ones((1, 1)))


def test_a_split_is_clean_if_it_has_two_sides_and_cuts_no_true_cluster():
    assert is_clean(np.array([True, True, False, True]), "aabc")
    assert not is_clean(np.array([True, False, False, True]), "aabc")
    assert not is_clean(np.ones(4, bool), "aabc")
