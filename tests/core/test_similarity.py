"""Validating a user's data, and reading similarities from it."""

import numpy as np
import pytest
from scipy import sparse

from clustermend.data.similarity import prepare

FORMS = [np.array, np.ndarray.tolist, sparse.csr_array, sparse.csc_matrix, sparse.coo_array]
VECTORS = np.random.default_rng(0).integers(-1, 3, size=(9, 5)) * (np.arange(9) != 4)[:, None]
DOTS = VECTORS @ VECTORS.T


def expected(measure):
    lengths = np.sqrt(DOTS.diagonal()).clip(min=1)
    return DOTS / np.outer(lengths, lengths) if measure == "cosine" else DOTS


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("measure", ["cosine", "dot", "precomputed"])
def test_every_form_of_data_gives_the_same_similarities(measure, form):
    similarity = prepare(form(DOTS if measure == "precomputed" else VECTORS), measure)
    rows, columns, scores = np.array([1, 4, 7]), np.array([8, 0, 7, 2]), expected(measure)
    assert len(similarity) == 9
    assert similarity.matrix() == pytest.approx(scores)
    assert similarity.between(rows, columns) == pytest.approx(scores[np.ix_(rows, columns)])
    assert similarity.take(rows).matrix() == pytest.approx(scores[np.ix_(rows, rows)])


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("measure", ["cosine", "dot", "precomputed"])
def test_the_users_data_is_never_written_to(measure, form):
    data = form(DOTS.astype(float))
    prepare(data, measure).matrix()[:] = 7
    assert (sparse.csr_array(data).toarray() == DOTS).all()


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_single_precision_is_kept_and_does_not_overflow(form):
    similarity = prepare(form(VECTORS.astype(np.float32) * 1e17))
    assert similarity.data.dtype == np.float32
    assert similarity.matrix() == pytest.approx(expected("cosine"), abs=1e-6)


def test_rounding_in_a_precomputed_matrix_is_evened_out():
    scores = prepare([[1, 0.5], [0.5 + 1e-9, 1]], "precomputed").matrix()
    assert scores[0, 1] == scores[1, 0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("data", "measure", "reason"),
    [
        ([1, 2, 3], "cosine", r"one row for each item, not of shape \(3,\)"),
        (np.empty((0, 3)), "cosine", "one row for each item"),
        ([["a", "b"]], "cosine", "real numbers"),
        ([[1j]], "dot", "real numbers"),
        ([[1, 2], [np.nan, 0]], "cosine", "row 1 of the data holds NaN"),
        (sparse.csr_array([[0, 0], [1, 0], [0, -np.inf]]), "dot", "row 2 of the data"),
        ([[1, 2, 3], [4, 5, 6]], "precomputed", "must be square"),
        ([[1, 0.2], [0.7, 1]], "precomputed", r"\[0, 1\] is 0.2 and \[1, 0\] is 0.7"),
        (sparse.csr_array([[0, 0.2], [0, 0]]), "precomputed", "must be symmetric"),
        ([[1]], "jaccard", "not 'jaccard'"),
    ],
)
def test_bad_data_is_refused_with_the_reason(data, measure, reason):
    with pytest.raises(ValueError, match=reason):
        prepare(data, measure)
