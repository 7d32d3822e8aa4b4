"""The paper's three error measures."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clustermend import errors
from clustermend.measures import error_change

LABEL = st.integers(0, 4)


def distance(one, other):
    """Return the paper's dist: over the clusters of `one`, sum their overlaps beyond the first."""
    return sum(len({o for c, o in zip(one, other, strict=True) if c == x}) - 1 for x in set(one))


@given(st.lists(st.tuples(LABEL, st.none() | LABEL), max_size=25))
def test_errors_equal_their_definitions_on_the_audited_items(items):
    audited = [item for item in items if item[1] is not None]
    labels, truth = [c for c, _ in audited], [t for _, t in audited]
    pairs = sum((u[0] == v[0]) != (u[1] == v[1]) for u, v in permutations(audited, 2))
    result = errors([c for c, _ in items], [t for _, t in items])
    assert result == (distance(labels, truth), distance(truth, labels), pairs)


@given(st.lists(st.tuples(LABEL, LABEL, st.integers(0, 2)), max_size=25))
def test_the_change_from_an_edit_needs_only_its_clusters(items):
    truth, before = [t for t, _, _ in items], [c for _, c, _ in items]
    after = [f"new {part}" if cluster < 2 else cluster for _, cluster, part in items]

    def groups(labels, ids):
        return [[t for t, c in zip(truth, labels, strict=True) if c == id_] for id_ in ids]

    change = error_change(groups(before, [0, 1]), groups(after, ["new 0", "new 1", "new 2"]))
    assert list(change) == np.subtract(errors(after, truth), errors(before, truth)).tolist()


def test_labels_may_be_arrays_strings_or_iterators():
    assert errors(np.array(["a", "a", "a", "b"]), iter([1, 1, 2, 2])) == errors("aaab", "xxyy")


def test_a_truth_of_nan_is_not_audited():
    assert errors("aaab", np.array([1, 1, np.nan, np.nan])) == (0, 0, 0)


def test_lists_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="3 labels but 2 true labels"):
        errors("aab", "xy")


def test_the_listings_have_their_published_errors(real_data):
    _, labels, truth = real_data.listings()
    assert errors(labels, truth) == (141, 276, 4890)
