"""The simulated user who reports wrong pairs of items."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest

from clustermend import Clustering, errors
from clustermend.simulation import PairUser, Run, in_memory

LABELS, TRUTH = list("aaabbcd"), [1, 1, 2, 2, None, 1, 3]


def is_wrong(labels, truth, a, b):
    return (labels[a] == labels[b]) != (truth[a] == truth[b])


def test_each_wrong_pair_of_audited_items_is_equally_likely():
    user, pairs = PairUser(LABELS, TRUTH), combinations([0, 1, 2, 3, 5, 6], 2)
    counts = Counter(user.request().rows for _ in range(3000))
    assert set(counts) == {pair for pair in pairs if is_wrong(LABELS, TRUTH, *pair)}
    assert max(counts.values()) < 1.25 * min(counts.values())


@pytest.mark.parametrize("mistakes", [0, 0.3])
def test_the_user_follows_the_edits_and_marks_its_mistakes(mistakes):
    random = np.random.default_rng(0)
    labels, truth = random.integers(6, size=(2, 40))
    clustering = Clustering(random.normal(size=(40, 3)), labels)
    user = PairUser(labels, truth, mistakes)
    mistaken_flags = set()
    for _ in range(30):
        request = user.request()
        a, b = request.rows
        labels = clustering.labels()
        assert request.kind == ("split" if labels[a] == labels[b] else "merge")
        assert request.mistaken != is_wrong(labels, truth, a, b)
        mistaken_flags.add(request.mistaken)
        user.observe(*in_memory(clustering)(request))
        assert user.errors == errors(clustering.labels(), truth)
    assert (True in mistaken_flags) == bool(mistakes)


def test_a_split_is_clean_if_it_divides_no_true_cluster():
    history = np.array([[5, 5, 9], [4, 5, 8], [4, 6, 7], [4, 5, 6], [2, 5, 5], [2, 5, 5]])
    assert Run(3, 2, 0, history).clean_splits == pytest.approx(2 / 3)
    assert Run(0, 1, 0, history[2:4]).clean_splits is None
