"""The scorer's features that come from the global tree, which knows the items outside a cluster.

A join's *nearness* is 2 over the items in its node. Its *depth* is how far it lies below the root,
where 1 is the mean depth at which the cluster's units first join anything.

| feature | measures |
|---|---|
| has_tree | 1; without the tree this and all below are 0 |
| tree_nearest | the nearness of the piece's nearest join with the rest (square root) |
| tree_near | the summed nearness to the rest, for each unit of the piece (square root) |
| tree_top_cut | 1 if the cluster's highest join parts the piece from the rest, else less |
| tree_depth | the depth d of the piece's deepest join with the rest, as d / (d + 1) |
| tree_own_depth | the mean depth at which its units first join anything, likewise |
| tree_depth_ratio | the first of those depths over the second: low if it has closer kin elsewhere |
| tree_mean_depth | the mean depth of the joins of all pairs in the cluster, up to 1 |
| tree_best_depth | the mean depth of each unit's deepest join within the cluster, up to 1 |
"""

from typing import Any, NamedTuple

import numpy as np

from clustermend.data.arrays import Floats, Ints
from clustermend.models.adaptive.heights import first_joins, gaps_between, root_height
from clustermend.models.adaptive.pieces import Pieces
from clustermend.trees.builders.small import above_diagonal
from clustermend.trees.tree import Tree

# Heights are in single precision. Depths below this share of the root's height are rounding, so a
# lower value would read noise, and a higher one would ignore a shallow tree.
_FLAT = 1e-5
_TINY = 1e-9  # Keeps a division from being by zero.


class TreeFeatures(NamedTuple):
    """The features by name, and the depth of each piece's deepest join with the rest."""

    values: dict[str, Any]
    deepest_join: Floats


def measure(tree: Tree, positions: Ints, pieces: Pieces) -> TreeFeatures | None:
    """The features of units at these positions. None if the heights do not tell them apart."""
    m, order, root = len(positions), positions.argsort(), root_height(tree)
    first_depths = np.maximum(root - first_joins(tree, positions), 0)
    if (typical := first_depths.sum() / m) <= _FLAT * abs(root):
        return None
    gaps = np.array(gaps_between(tree, positions[order]))
    depths = np.maximum(root - tree.height[gaps].astype(float), 0) / typical
    # The nearness and the depth of each unit's join with the next in the tree's order, (2, m - 1).
    steps = np.array([2 / tree.size[gaps], depths])

    nearest, deepest = _best_joins(order, steps, pieces.members)
    near, deep = _all_joins(steps)
    near_by_unit = np.zeros((m, m))
    near_by_unit[order[:-1, None], order[1:]] = near
    near_to_rest = np.vecdot(pieces.summing @ (near_by_unit + near_by_unit.T), pieces.rest)
    own = pieces.members @ (first_depths / typical) / pieces.sizes
    best_depths = depths[0] + np.maximum(depths[1:], depths[:-1]).sum() + depths[-1]
    values = {
        "has_tree": 1,
        "tree_nearest": np.sqrt(nearest),
        "tree_near": np.sqrt(near_to_rest / pieces.sizes),
        "tree_top_cut": steps[0].min() / nearest,
        "tree_depth": deepest / (deepest + 1),
        "tree_own_depth": own / (own + 1),
        "tree_depth_ratio": np.sqrt(np.minimum(deepest / (own + _TINY), 1)),
        "tree_mean_depth": min(2 * deep.sum() / (m * (m - 1)), 1),
        "tree_best_depth": min(best_depths / m, 1),
    }
    return TreeFeatures(values, deepest)


def _best_joins(order: Ints, steps: Floats, members: Floats) -> Floats:
    """The nearest and the deepest join between each piece and the rest, (2, pieces).

    Two units join at the highest of the steps between them, so the best join is between neighbours.
    """
    in_order = (members > 0).take(order, 1)
    best: Floats = ((in_order[:, 1:] != in_order[:, :-1]) * steps[:, None]).max(axis=2)
    return best


def _all_joins(steps: Floats) -> Floats:
    """The nearness and the depth of each unit's join with each later one, (2, m - 1, m - 1)."""
    later = above_diagonal(steps.shape[1] + 1)[:-1, 1:]
    joins = np.where(later, steps[:, None], np.inf)
    np.minimum.accumulate(joins, axis=2, out=joins)
    np.copyto(joins, 0, where=~later)
    return joins
