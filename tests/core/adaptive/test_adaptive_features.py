"""The scorer's features, which are summed along trees, equal their pair-by-pair definitions."""

import re

import numpy as np
import pytest
from scipy.cluster.hierarchy import cophenet, linkage
from scipy.spatial.distance import squareform

from clustermend.models.adaptive import features, item_merge, tree_features, weights
from clustermend.models.adaptive.features import extract_features
from clustermend.models.adaptive.units import Units
from clustermend.trees.tree import Tree


def by_definition(measured, scores, joins, rows):
    """Yield each piece's features, computed slowly and directly from all pairs."""
    m, off_diagonal = len(rows), ~np.eye(len(rows), dtype=bool)
    rescaled = (scores - scores[off_diagonal].min()) * off_diagonal
    rescaled = (rescaled / rescaled[off_diagonal].mean()).round(6)
    ranks = ((rescaled - np.eye(m)).argsort(kind="stable").argsort() - 1) * (rescaled > 0)
    # With each join's number as its height, the cophenetic distance of a pair is the number of the
    # join that unites the pair.
    numbered = np.column_stack([joins[:, :2], np.arange(len(joins)), joins[:, 3]])
    join = squareform(cophenet(numbered)).astype(int)
    depth = joins[-1, 2] - joins[join, 2]
    np.fill_diagonal(depth, 0)
    pair_depths = depth[np.ix_(rows, rows)] / depth[rows].max(axis=1).mean()
    pair_nearness = 2 / joins[join, 3][np.ix_(rows, rows)]

    def tightness(node):
        size = node.sum()
        wins = ranks[np.ix_(node, node)].sum() / (size * (size - 1)) - (size - 2) / 2
        return np.log(size) * max(wins / (m - size), 0) ** 16

    nodes = [(node, tightness(node)) for node in measured.pieces.nodes > 0]
    for piece, sibling in zip(
        measured.pieces.members > 0, measured.pieces.siblings > 0, strict=True
    ):
        to_rest, within_sibling = np.ix_(piece, ~piece), np.sqrt(rescaled)[np.ix_(sibling, sibling)]
        yield {
            "sibling_cohesion": within_sibling.sum()
            / max(within_sibling.size - len(within_sibling), 1),
            "best_link": np.log(np.sqrt(rescaled[to_rest].max()) + 0.3),
            "link_to_centre": np.log(
                (rescaled * rescaled.sum(axis=0))[to_rest].mean() / (m - 1) + 0.1
            ),
            "rank_among_rest": ranks.T[to_rest].mean() / (m - 2),
            "holds_tight_node": max([0, *(value for node, value in nodes if piece[node].all())]),
            "tree_nearest": np.sqrt(pair_nearness[to_rest].max()),
            "tree_near": np.sqrt(pair_nearness[to_rest].sum() / piece.sum()),
            "tree_top_cut": pair_nearness[off_diagonal].min() / pair_nearness[to_rest].max(),
            "tree_depth": pair_depths[to_rest].max() / (pair_depths[to_rest].max() + 1),
            "tree_mean_depth": min(pair_depths[off_diagonal].mean(), 1),
            "tree_best_depth": min(pair_depths.max(axis=1).mean(), 1),
        }


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("m", [3, 4, 9, 30, 100])
def test_features_equal_their_definitions(m, ties):
    random = np.random.default_rng(m)
    points = random.normal(size=(m + 20, 4)).round(0 if ties else 9)
    joins, rows = linkage(points, "average"), np.sort(random.permutation(m + 20)[:m])
    tree, scores = Tree.from_linkage(joins), points[rows] @ points[rows].T
    trust, merges, stamps = random.integers(0, 3, (3, m))
    measured = extract_features(
        Units(np.arange(m), scores, tree.locate(rows), trust, merges, stamps), scores, tree
    )
    expected = list(by_definition(measured, scores, joins, rows))
    for name in expected[0]:
        found = np.broadcast_to(measured.values[name], len(expected))
        assert found == pytest.approx([each[name] for each in expected], abs=1e-5), name


@pytest.mark.parametrize(
    ("tables", "network"),
    [
        (features.__doc__ + tree_features.__doc__, weights.SPLITTING),
        (item_merge.__doc__, weights.CROSSING),
    ],
    ids=["splitting", "crossing"],
)
def test_the_docstring_tables_list_exactly_the_scorers_features(tables, network):
    names = ", ".join(re.findall(r"(?m)^\| ([\w, ]+) \|", tables)).split(", ")
    assert sorted(name for name in names if name != "feature") == sorted(network[0])
