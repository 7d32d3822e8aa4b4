"""Choosing the tree builder, and comparing the approximate builder with the exact one."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from benchmarks import made_vectors
from clustermend.data.similarity import Vectors, prepare
from clustermend.simulation.diagnosis import agreement
from clustermend.trees.builders import approximate, build
from clustermend.trees.tree import checked_linkage
from clustermend_worker.errors import UserError
from clustermend_worker.features.trees import build_tree, choose_builder
from tests.core.builders import shapes

INSTALL = re.escape("pip install 'clustermend[approximate]'")


def dense(n):
    return prepare(np.ones((n, 1)))


def text(n):
    return prepare(sparse.eye_array(n))


def pairs(n):
    return prepare(sparse.eye_array(n), "precomputed")


@pytest.fixture
def approximate_early(monkeypatch):
    """Make approximation start at 300 items, so that small data sets exercise it."""
    monkeypatch.setattr(approximate, "MAX_EXACT_CLUSTERS", 300)


@pytest.mark.parametrize(
    ("make", "n", "asked", "chosen", "reason"),
    [
        (dense, 200_000, "auto", "exact", "up to 200,000"),
        (dense, 200_001, "auto", "approximate", "over 200,000"),
        (text, 100_000, "auto", "exact", "up to 100,000"),
        (text, 100_001, "auto", "approximate", "over 100,000"),
        (pairs, 300_000, "auto", "exact", "pair scores"),
        (pairs, 300_000, "approximate", "exact", "pair scores"),
        (dense, 300_000, "exact", "exact", "as asked"),
        (dense, 20_001, "approximate", "approximate", "as asked"),
        (dense, 20_000, "approximate", "exact", "starts above 20,000"),
    ],
)
def test_the_builder_is_chosen_by_size_and_kind_and_says_why(make, n, asked, chosen, reason):
    builder, why = choose_builder(make(n), asked)
    assert builder == chosen
    assert reason in why


def test_a_missing_extra_is_named_only_where_it_is_needed(monkeypatch):
    monkeypatch.setitem(sys.modules, "faiss", None)
    with pytest.raises(UserError, match=INSTALL):
        build_tree(dense(5), "global", "approximate")
    with pytest.raises(UserError, match=f"{INSTALL}, or give `load` or `rebuild` --builder"):
        build_tree(dense(200_001), "global")
    assert build_tree(dense(5), "global")[1] == "exact (the default for up to 200,000 items)"


@pytest.mark.parametrize(
    ("data", "kind", "builder", "cause"),
    [
        ([[1]], "local", "auto", "not 'local'"),
        ([[1]], "global", "quick", "not 'quick'"),
        ([[1e200], [1]], "global", "auto", "scale it down"),
    ],
)
def test_bad_input_raises_a_user_error(data, kind, builder, cause):
    with pytest.raises(UserError, match=cause):
        build_tree(Vectors(np.array(data, float)), kind, builder)


@pytest.mark.parametrize("kind", ["global", "robust"])
def test_the_approximate_tree_is_as_pure_as_the_exact(approximate_early, kind):
    data, truth = made_vectors.overlapping(4000, 96)
    similarity, progress = prepare(data), []
    tree, phrase = build_tree(similarity, kind, "approximate", progress.append)
    assert phrase == "approximate (as asked)"
    exact = agreement(build(similarity, kind), truth).purity
    assert 0.5 < exact < 1
    assert agreement(checked_linkage(tree, 4000), truth).purity == pytest.approx(exact, abs=0.02)
    assert np.diff(progress).min() > -1e-12
    assert progress[-1] == 1


def test_the_approximate_tree_of_real_listings_is_as_pure_as_the_exact(
    approximate_early, real_data
):
    data, _, truth = real_data.listings()
    rough, exact = (build_tree(prepare(data), "global", b)[0] for b in ("approximate", "exact"))
    assert agreement(rough, truth).purity > agreement(exact, truth).purity - 0.02


@pytest.mark.parametrize("shape", shapes.ALL)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_hard_shapes_still_give_a_valid_tree(approximate_early, shape, form):
    data = form(shape(np.random.default_rng(0), 420))
    tree, _ = build_tree(prepare(data), "global", "approximate")
    assert (np.diff(checked_linkage(tree, 420)[:, 2]) >= 0).all()


def test_the_manuals_example_runs():
    page = (Path(__file__).parents[3] / "docs/reference/models.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    names = {}
    exec(example, names)
    assert names["tree"].round(2).tolist() == [[0, 1, 0.1, 2], [2, 4, 0.7, 3], [3, 5, 1, 4]]
