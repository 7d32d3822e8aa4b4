"""The tree of vectors is exact, and computes each pair about once, whatever the data's shape."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.cluster import hierarchy

from clustermend import linkage
from clustermend.data.similarity import prepare
from clustermend.trees.builders import build, exact, hubs, ordering, sweep, vectors
from clustermend.trees.builders.products import products
from tests.core.builders import shapes
from tests.core.builders.definition import assert_average_linkage


@pytest.fixture
def small_limits(monkeypatch):
    """Shrink the limits, so that a few hundred items take all the code paths of a large input."""
    monkeypatch.setattr(exact, "MAX_SMALL_ITEMS", 1)
    monkeypatch.setattr(vectors, "MAX_FULL_MATRIX", 20)
    monkeypatch.setattr(ordering, "MIN_BATCH_SIZE", 10)
    monkeypatch.setattr(ordering, "MAX_BATCH_SIZE", 60)
    monkeypatch.setattr(hubs, "MIN_WINDOW_SIZE", 24)
    monkeypatch.setattr(sweep, "MAX_CARRIED_OVER", 8)


@pytest.mark.parametrize("shape", shapes.ALL)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_few_items_get_the_exact_tree(shape, form):
    for n in [*range(1, 12), 100, 200]:
        similarity = prepare(form(shape(np.random.default_rng(n), n)))
        assert_average_linkage(build(similarity), similarity.matrix())


@pytest.mark.parametrize("shape", shapes.ALL)
@pytest.mark.parametrize("measure", ["cosine", "dot"])
@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csr_array])
def test_rounds_and_windows_give_the_exact_tree(small_limits, shape, measure, form):
    data = form(shape(np.random.default_rng(1), 300))
    scores = prepare(data, measure).matrix()
    tolerance = (2e-6 if form is np.float32 else 1e-12) * max(np.abs(scores).max(), 1)
    assert_average_linkage(linkage(data, measure), scores, tolerance)


@pytest.mark.parametrize("shape", [shapes.noise, shapes.groups])
def test_thousands_of_items_get_the_same_tree_as_from_scipy(shape):
    data = shape(np.random.default_rng(0), 4200)
    ours, theirs = linkage(data), hierarchy.linkage(data, "average", "cosine")
    assert np.array_equal(ours[:, [0, 1, 3]], theirs[:, [0, 1, 3]])
    assert np.allclose(ours[:, 2], theirs[:, 2], rtol=0, atol=1e-12)


def test_real_text_gets_the_exact_tree(real_data, monkeypatch):
    monkeypatch.setattr(vectors, "MAX_FULL_MATRIX", 500)
    similarity = prepare(real_data.listings()[0][:1500])
    assert_average_linkage(build(similarity), similarity.matrix())


@pytest.mark.parametrize("shape", [shapes.hub, shapes.path, shapes.identical, shapes.zeros])
def test_chains_and_identical_records_take_few_passes(shape, monkeypatch):
    n, computed = 7000, []

    def counted(left, right):
        computed.append(len(left) * len(right))
        return products(left, right)

    for module in ("neighbours", "products"):
        monkeypatch.setattr(f"clustermend.trees.builders.{module}.products", counted)
    monkeypatch.setattr(vectors, "MAX_FULL_MATRIX", 1100)
    tree = linkage(shape(np.random.default_rng(0), n).astype(np.float32))
    assert tree[-1, 3] == n
    assert 0.3 * n**2 < sum(computed) < 2.5 * n**2


def test_memory_grows_with_neither_the_pairs_nor_the_vocabulary():
    n, random = 12_000, np.random.default_rng(0)
    terms = (np.arange(n)[:, None] // 10 * 800_000 + random.integers(12, size=(n, 6))).ravel()
    data = sparse.csr_array((random.random(6 * n, "f"), (np.arange(6 * n) // 6, terms)), (n, 10**9))
    tracemalloc.start()
    tree = linkage(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * n  # This is a quarter of the full matrix in single precision.
    assert np.count_nonzero(tree[:, 2] == 1) >= n // 10 - 1


@pytest.mark.parametrize("shape", [shapes.ties, shapes.groups, shapes.hub])
def test_a_build_is_deterministic_reports_progress_and_leaves_the_data_alone(small_limits, shape):
    data, fractions = shape(np.random.default_rng(0), 400), []
    data.flags.writeable = False
    tree = build(prepare(data, "dot"), progress=fractions.append)
    assert np.array_equal(tree, linkage(data, "dot"))
    assert len(fractions) > 2
    assert np.diff(fractions).min() > -1e-12
    assert fractions[-1] == 1


@pytest.mark.parametrize("n", [2, 5, 50, 600])
def test_products_that_would_overflow_are_refused(n):
    with pytest.raises(ValueError, match="scale it down"):
        linkage(np.full((n, 3), 1e200), "dot")


def test_an_unknown_kind_of_tree_is_refused():
    with pytest.raises(ValueError, match="global or robust, not 'local'"):
        build(prepare([[1]]), "local")


def test_the_check_against_the_definition_rejects_weighted_linkage():
    data = shapes.noise(np.random.default_rng(0), 30)
    with pytest.raises(AssertionError, match="join"):
        assert_average_linkage(
            hierarchy.linkage(data, "weighted", "cosine"), prepare(data).matrix()
        )
