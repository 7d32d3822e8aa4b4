"""Points that are compared by Euclidean distance, with every model, tree and builder."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist, pdist

from clustermend import Clustering, errors, linkage
from clustermend.data.similarity import prepare
from clustermend.neighbours.factory import make_index
from clustermend.simulation import SimulatedUser, perturb, prune, run
from clustermend.trees.builders import approximate

MODELS = "adaptive", "eta", "correlation", "unrestricted", "threshold"


def blobs(n, k=4, width=2, seed=0, spread=0.3):
    """Return points and true labels of groups along one ray, which cosine cannot tell apart."""
    random = np.random.default_rng(seed)
    truth = random.permutation(n) % k
    return 4 + 6 * truth[:, None] + spread * random.normal(size=(n, width)), truth


FORMS = {
    "dense": lambda points: points,
    "single": lambda points: points.astype(np.float32),
    "sparse": lambda points: sparse.csr_array(points * (points > 0)),
    "far from the origin": lambda points: points + 1e8,
    "tiny": lambda points: points * 1e-9,
    "repeated": lambda points: points[np.arange(len(points)) // 3],
}


@pytest.mark.parametrize("n", [2, 40, 1500])
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_the_tree_is_average_linkage_on_squared_distances(form, n):
    data = form(np.random.default_rng(n).normal(size=(n, 5)))
    dense = data.toarray() if sparse.issparse(data) else data.astype(float)
    expected = hierarchy.linkage(pdist(dense, "sqeuclidean"), "average")
    found = linkage(data, "euclidean")
    assert hierarchy.is_valid_linkage(found)
    heights = map(hierarchy.cophenet, (found, expected))
    assert np.allclose(*heights, rtol=1e-4, atol=1e-6 * expected[-1, 2])


def test_the_trees_memory_grows_with_the_vectors_and_not_with_their_pairs():
    n = 12_000
    points, _ = blobs(n, k=50, width=8)
    tracemalloc.start()
    linkage(points, "euclidean")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < n * n


@pytest.mark.parametrize("tree", ["global", "robust", "local"])
@pytest.mark.parametrize("model", MODELS)
def test_every_model_and_tree_repairs_a_clustering_of_points(model, tree):
    points, truth = blobs(80)
    start = perturb(truth, keep=0.6, seed=1)
    clustering = Clustering(points, start, "euclidean", model=model, tree=tree)
    assert run(SimulatedUser(start, truth, seed=1), clustering, cap=2000).converged


@pytest.mark.parametrize("n", [60, 5000])
@pytest.mark.parametrize("model", ["adaptive", "eta", "threshold"])
def test_one_split_separates_two_groups(model, n):
    points, truth = blobs(n, k=2)
    clustering = Clustering(points, [0] * n, "euclidean", model=model)
    clustering.split(0)
    assert errors(clustering.labels(), truth) == (0, 0, 0)


def test_a_preview_gives_one_minus_the_mean_squared_distance():
    points, _ = blobs(20, k=2)
    edit = Clustering(points, [0] * 20, "euclidean", model="eta").split(0, dry_run=True)
    a, b = (points[rows] for rows in edit.after.values())
    assert edit.similarity[0, 1] == pytest.approx(1 - cdist(a, b, "sqeuclidean").mean())
    assert edit.similarity[0, 0] == pytest.approx(1 - pdist(a, "sqeuclidean").mean())


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_new_points_are_placed_also_after_saving(form):
    points, truth = blobs(80)
    clustering = Clustering.from_bytes(Clustering(form(points), truth, "euclidean").to_bytes())
    edit = clustering.add([[10.1, 9.9], [100, 100], [4, 4.2]], place=True)
    assert [found.cluster for found in edit.placements] == [1, None, 0]


@pytest.mark.parametrize("n", [500, 40_000])
def test_the_index_finds_the_nearest_points(n):
    points = 1e4 + np.random.default_rng(0).normal(size=(n, 3))
    index = make_index([(np.arange(n), points)], n, 3, False, by_distance=True)
    queries = points[:50] + 0.01
    nearest = cdist(queries, points).argmin(axis=1)
    assert all(row in found for row, found in zip(nearest, index.search(queries, 3), strict=True))


@pytest.mark.parametrize("width", [2, 64])
def test_the_approximate_tree_keeps_the_groups(monkeypatch, width):
    monkeypatch.setattr(approximate, "MAX_EXACT_CLUSTERS", 500)
    points, truth = blobs(6000, k=20, width=width)
    tree = approximate.build(prepare(points, "euclidean"))
    assert errors(hierarchy.fcluster(tree, 20, "maxclust"), truth) == (0, 0, 0)


def test_pruning_drops_the_farthest_point():
    points = np.array([[1, 1], [1.1, 1], [50, 50], [1, 1.1]])
    assert prune(points, [0] * 4, 1, "euclidean").tolist() == [0, 1, 3]
