"""The split scorer's features from the global tree, which also sees the items outside a cluster.

A join's *nearness* is 2 divided by the number of items in its node. A join's *depth* is how far it
lies below the root, on a scale where 1 is the mean depth at which the cluster's units first join
any other item.

| feature | measures |
|---|---|
| has_tree | always 1; without the tree, every feature in this table counts as 0 |
| tree_nearest | the nearness of the piece's nearest join with the rest (square root) |
| tree_near | the summed nearness of all joins with the rest, per unit of the piece (square root) |
| tree_top_cut | 1 if the cluster's highest join separates the piece from the rest, else less |
| tree_depth | the depth d of the piece's deepest join with the rest, as d / (d + 1) |
| tree_own_depth | the mean depth d at which the piece's units first join anything, as d / (d + 1) |
| tree_depth_ratio | the ratio of those two depths: low if the piece has closer items elsewhere |
| tree_mean_depth | the mean depth of the joins of all pairs in the cluster, capped at 1 |
| tree_best_depth | the mean depth of each unit's deepest join within the cluster, capped at 1 |
"""

from typing import Any, NamedTuple

import numpy as np

from clustermend.data.arrays import Floats, Ints
from clustermend.models.adaptive.heights import first_joins, gaps_between, root_height
from clustermend.models.adaptive.pieces import Pieces
from clustermend.trees.builders.small import above_diagonal
from clustermend.trees.tree import Tree

# Heights are stored in single precision, so depths below this share of the root's height are
# rounding errors. A lower value would read noise, and a higher one would ignore a shallow tree.
_MIN_RELATIVE_DEPTH = 1e-5
_EPSILON = 1e-9  # This prevents a division by zero.


class TreeFeatures(NamedTuple):
    """The tree's features by name, and the depth of each piece's deepest join with the rest."""

    values: dict[str, Any]
    deepest_join: Floats


def measure(tree: Tree, positions: Ints, pieces: Pieces) -> TreeFeatures | None:
    """Measure the pieces, given each unit's position. Return None if the tree is flat there."""
    m = len(positions)
    order = positions.argsort()
    root = root_height(tree)
    first_depths = np.maximum(root - first_joins(tree, positions), 0)
    typical_depth = first_depths.sum() / m
    if typical_depth <= _MIN_RELATIVE_DEPTH * abs(root):
        return None
    gaps = np.array(gaps_between(tree, positions[order]))
    depths = np.maximum(root - tree.height[gaps].astype(float), 0) / typical_depth
    # A step is the join of two units that are adjacent in the tree's order. This array has the
    # nearness and the depth of each step, (2, m - 1).
    steps = np.array([2 / tree.size[gaps], depths])

    nearest, deepest = _best_joins(order, steps, pieces.members)
    pair_nearness, pair_depths = _all_joins(steps)
    near_by_unit = np.zeros((m, m))
    near_by_unit[order[:-1, None], order[1:]] = pair_nearness
    near_to_rest = np.vecdot(pieces.summing @ (near_by_unit + near_by_unit.T), pieces.rest)
    own_depth = pieces.members @ (first_depths / typical_depth) / pieces.sizes
    best_depths = depths[0] + np.maximum(depths[1:], depths[:-1]).sum() + depths[-1]
    values = {
        "has_tree": 1,
        "tree_nearest": np.sqrt(nearest),
        "tree_near": np.sqrt(near_to_rest / pieces.sizes),
        "tree_top_cut": steps[0].min() / nearest,
        "tree_depth": deepest / (deepest + 1),
        "tree_own_depth": own_depth / (own_depth + 1),
        "tree_depth_ratio": np.sqrt(np.minimum(deepest / (own_depth + _EPSILON), 1)),
        "tree_mean_depth": min(2 * pair_depths.sum() / (m * (m - 1)), 1),
        "tree_best_depth": min(best_depths / m, 1),
    }
    return TreeFeatures(values, deepest)


def _best_joins(order: Ints, steps: Floats, members: Floats) -> Floats:
    """Return the best nearness and the best depth of each piece's joins with the rest, (2, pieces).

    Two units join at the highest of the steps between them, so the best join is always a step.
    """
    in_order = (members > 0).take(order, 1)
    best: Floats = ((in_order[:, 1:] != in_order[:, :-1]) * steps[:, None]).max(axis=2)
    return best


def _all_joins(steps: Floats) -> Floats:
    """Return the nearness and depth of each unit's join with each later one, (2, m - 1, m - 1)."""
    later = above_diagonal(steps.shape[1] + 1)[:-1, 1:]
    joins = np.where(later, steps[:, None], np.inf)
    np.minimum.accumulate(joins, axis=2, out=joins)
    np.copyto(joins, 0, where=~later)
    return joins
