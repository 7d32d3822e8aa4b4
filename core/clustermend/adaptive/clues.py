"""The clues to whether a piece is foreign to the rest of its cluster.

Each is a ratio or a count, so scaling the similarities or adding to them changes none. The
judge's weights are fitted to these very numbers: after any change, fit them again.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from clustermend.adaptive.heights import first_joins, gaps_between, root_height
from clustermend.adaptive.pieces import Pieces, above_diagonal, find_pieces
from clustermend.adaptive.units import Units
from clustermend.arrays import Floats, Ints, Mask
from clustermend.tree import Tree

_TINY = 1e-9
_AT_HOME = 0.6


@dataclass(frozen=True, slots=True, eq=False)
class Survey:
    """A cluster's pieces and what is known of each.

    Attributes:
        clues: by name, a number for each piece or one for them all. Without the global tree, its
            clues are missing.
        joins: the joins that all of each piece has made.
        at_home: whether the global tree joins each piece to the rest about as deep as it joins
            the cluster's items to anything; without it, about as closely as any two of them.
    """

    units: Units
    pieces: Pieces
    clues: dict[str, Any]
    joins: Floats
    at_home: Mask


class _InTree(NamedTuple):
    """Units in the global tree. A node's depth is how far it lies below the root."""

    near: Floats  # 2 / the size of the node that joins two units, (m, m)
    deep: Floats  # the depth of that node, (m, m)
    own: Floats  # the depth of each unit's first join, whoever it is with, (m,)


def survey(units: Units, scores: Floats, tree: Tree | None) -> Survey:
    """Look at three units or more."""
    m = len(units)
    alike = _relative(scores)
    damped = np.sqrt(alike)  # Or a few near-duplicates would drown all else.
    sure = np.minimum(units.trust, 1)
    in_tree = None if tree is None or units.positions is None else _locate(tree, units.positions)
    pieces = find_pieces(damped, sure, units.seam, [damped, *(in_tree or ())[:2]])

    members, siblings = pieces.members, pieces.siblings
    rest, degree = 1 - members, alike.sum(axis=1)
    size, volume, vouched = np.array([np.ones(m), degree, sure]) @ members.T
    beside, crossing, all_vouched = siblings.sum(axis=1), size * (m - size), float(sure.sum())
    sums = [pieces.summing @ each for each in (alike, alike * degree, damped, alike * alike)]
    across, to_centre, damped_across, squares = (np.vecdot(each, rest) for each in sums)
    best = (pieces.greatest * rest[:, None]).max(axis=2).T
    joins = (units.joins + rest * 1e18).min(axis=1)
    kind = np.arange(-pieces.branches, len(members) - pieces.branches)
    seam = (kind >= 0) & (kind < pieces.seams)
    clues = {
        "units": np.log(m),
        "evenness": damped.sum() / (m * (m - 1)),
        "size": np.log(size),
        "single": size == 1,
        "share_with_sibling": (size + beside) / m,
        "mean_link": np.log(across / crossing + 0.1),
        "damped_link": damped_across / crossing,
        "link_to_centre": np.log(to_centre / (crossing * (m - 1)) + 0.1),
        "strong_links": np.log(squares / crossing + 0.05) / 2,
        "best_link": np.log(best[0] + 0.3),
        "link_to_sibling": np.vecdot(sums[2], siblings) / (size * beside),
        "conductance": across / (volume + _TINY),
        "cohesion": np.vecdot(sums[2], members) / _pairs(size),
        "sibling_cohesion": np.vecdot(siblings @ damped, siblings) / _pairs(beside),
        # What was vouched for inside a large seam says nothing of the merge that brought it in.
        "vouched": vouched / size * ~(seam & (size > 3)),
        "rest_vouched": (all_vouched - vouched) / (m - size),
        "unvouched_units": np.log(1 + m - all_vouched),
        "joins": np.minimum(joins, 2),
        "seam": seam,
        "half": kind >= pieces.seams,
    }
    clues |= _rank_clues(alike, pieces, size)
    if in_tree is None:
        at_home = best[0] ** 2 >= _AT_HOME * alike.max()
    else:
        at_home = best[2] >= _AT_HOME
        clues |= _tree_clues(in_tree, pieces, rest, size, nearest=best[1], deepest=best[2])
    return Survey(units, pieces, clues, joins, at_home)


def _rank_clues(alike: Floats, pieces: Pieces, size: Floats) -> dict[str, Any]:
    """Clues from each unit's order of the others, which see a loose group beside a tight one."""
    m, members, nodes = len(alike), pieces.members, pieces.nodes
    # How many others unit i likes less than unit j.
    behind = (alike - np.eye(m)).argsort(axis=1, kind="stable").argsort(axis=1) - 1.0
    behind *= alike > 0
    inside = nodes.sum(axis=1)
    wins = np.vecdot(nodes @ behind, nodes) / (inside * (inside - 1)) - (inside - 2) / 2
    # Near log(size) for a node whose members all prefer each other to everyone else.
    solid = np.log(inside) * np.maximum(wins / (m - inside), 0) ** 16
    shared = pieces.summing @ nodes.T
    by_rest = behind.sum(axis=0) - pieces.summing @ behind
    whole = shared == inside
    return {
        "rank_among_rest": np.vecdot(by_rest, members) / (size * (m - size) * (m - 2)),
        "breaks_solid": (solid * ((shared > 0) & ~whole)).max(axis=1),
        "holds_solid": (solid * whole).max(axis=1),
        "spares_solid": (solid * (shared == 0)).max(axis=1),
    }


def _tree_clues(
    in_tree: _InTree, pieces: Pieces, rest: Floats, size: Floats, nearest: Floats, deepest: Floats
) -> dict[str, Any]:
    near, deep, own = in_tree
    m, piece_own = len(own), pieces.members @ own / size
    return {
        "has_tree": 1,
        "tree_nearest": np.sqrt(nearest),
        "tree_near": np.sqrt(np.vecdot(pieces.summing @ near, rest) / size),
        "tree_top_cut": near[0, 1:].min() / nearest,
        "tree_depth": deepest / (deepest + 1),
        "tree_own_depth": piece_own / (piece_own + 1),
        "tree_at_home": np.sqrt(np.minimum(deepest / (piece_own + _TINY), 1)),
        "tree_mean_depth": min(deep.sum() / (m * (m - 1)), 1),
        "tree_all_at_home": min(deep.max(axis=1).sum() / m, 1),
    }


def _relative(scores: Floats) -> Floats:
    """Similarities on a scale where the least is 0 and the mean is 1, with a diagonal of 0."""
    above = above_diagonal(len(scores))
    pairs = scores[above]
    lowest = pairs.min()
    mean = (pairs - lowest).sum() / len(pairs)
    # Rounded, so that sums which were taken in another order still tie.
    upper = ((scores - lowest) * above / mean).round(6) if mean else above * 1.0
    both: Floats = upper + upper.T
    return both


def _locate(tree: Tree, positions: Ints) -> _InTree | None:
    """Depths are in units of the mean of `own`. None if the heights tell the items not apart."""
    m, order = len(positions), positions.argsort()
    root = root_height(tree)
    own = np.maximum(root - first_joins(tree, positions), 0)
    if (typical := own.sum() / m) <= 1e-5 * abs(root):
        return None
    gaps = np.array(gaps_between(tree, positions[order]))
    steps = np.zeros((2, 1, m))
    steps[0, 0, 1:] = 2 / tree.size[gaps]
    steps[1, 0, 1:] = np.maximum(root - tree.height[gaps].astype(float), 0) / typical
    # Two units are joined at the highest of the gaps between them.
    above = above_diagonal(m)
    upper = np.where(above, np.minimum.accumulate(np.where(above, steps, np.inf), axis=2), 0)
    rank = order.argsort()
    near, deep = (upper + upper.transpose(0, 2, 1)).take(rank, 1).take(rank, 2)
    return _InTree(near, deep, own / typical)


def _pairs(size: Floats) -> Floats:
    return np.maximum(size * (size - 1), 1)
