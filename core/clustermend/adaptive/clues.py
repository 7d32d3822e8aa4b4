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

    order: Ints  # the units from left to right, (m,)
    steps: Floats  # the nearness (2 / size) and depth of each one's join with the next, (2, m - 1)
    own: Floats  # the depth of each unit's first join, whoever it is with, (m,)


def survey(units: Units, scores: Floats, tree: Tree | None) -> Survey:
    """Look at three units or more."""
    m = len(units)
    alike = _relative(scores)
    damped = np.sqrt(alike)  # Or a few near-duplicates would drown all else.
    sure = np.minimum(units.trust, 1)
    in_tree = None if tree is None or units.positions is None else _locate(tree, units.positions)
    pieces = find_pieces(damped, sure, units.seam)

    members, siblings = pieces.members, pieces.siblings
    rest, degree = 1 - members, alike.sum(axis=1)
    size, volume, vouched = np.array([np.ones(m), degree, sure]) @ members.T
    beside, crossing, all_vouched = siblings.sum(axis=1), size * (m - size), float(sure.sum())
    outward = pieces.summing @ alike * rest
    across, to_centre = outward.sum(axis=1), outward @ degree
    squares = np.vecdot(pieces.summing @ (alike * alike), rest)
    reach = pieces.summing @ damped
    damped_across, to_sibling, within = (np.vecdot(reach, to) for to in (rest, siblings, members))
    within_sibling = 2 * (pieces.within_nodes(to_sibling)[pieces.parents] - to_sibling) - within
    best = (pieces.closest * rest).max(axis=1)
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
        "best_link": np.log(best + 0.3),
        "link_to_sibling": to_sibling / (size * beside),
        "conductance": across / (volume + _TINY),
        "cohesion": within / _pairs(size),
        "sibling_cohesion": within_sibling / _pairs(beside),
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
        at_home = best**2 >= _AT_HOME * alike.max()
    else:
        nearest, deepest = _best_steps(in_tree, members)
        at_home = deepest >= _AT_HOME
        clues |= _tree_clues(in_tree, pieces, rest, size, nearest, deepest)
    return Survey(units, pieces, clues, joins, at_home)


def _rank_clues(alike: Floats, pieces: Pieces, size: Floats) -> dict[str, Any]:
    """Clues from each unit's order of the others, which see a loose group beside a tight one."""
    m, members, nodes = len(alike), pieces.members, pieces.nodes
    behind = _behind(alike)
    mutual = pieces.summing @ (behind + behind.T)
    inside = nodes.sum(axis=1)
    within = pieces.within_nodes(np.vecdot(mutual, pieces.siblings))[:-1]
    wins = within / (inside * (inside - 1)) - (inside - 2) / 2
    # Near log(size) for a node whose members all prefer each other to everyone else.
    solid = np.log(inside) * np.maximum(wins / (m - inside), 0) ** 16
    shared = pieces.summing @ nodes.T
    by_rest = members @ behind.sum(axis=0) - np.vecdot(mutual, members) / 2
    whole = shared == inside
    return {
        "rank_among_rest": by_rest / (size * (m - size) * (m - 2)),
        "breaks_solid": (solid * ((shared > 0) & ~whole)).max(axis=1),
        "holds_solid": (solid * whole).max(axis=1),
        "spares_solid": (solid * (shared == 0)).max(axis=1),
    }


def _behind(alike: Floats) -> Floats:
    """How many others unit i likes less than unit j; 0 if it does not like j at all."""
    m, each = len(alike), np.arange(len(alike))
    # Less than `alike` is rounded to: it breaks ties as a stable sort would, which is far slower.
    keys = alike + each * 1e-9
    np.fill_diagonal(keys, -1)
    behind = np.empty((m, m))
    behind.ravel()[keys.argsort(axis=1) + m * each[:, None]] = each - 1.0
    behind *= alike > 0
    return behind


def _best_steps(in_tree: _InTree, members: Floats) -> Floats:
    """The nearest and the deepest join between each piece and the rest, (2, pieces).

    Two units are joined at the highest of the steps between them, so only neighbours matter.
    """
    in_order = (members > 0).take(in_tree.order, 1)
    best: Floats = ((in_order[:, 1:] != in_order[:, :-1]) * in_tree.steps[:, None]).max(axis=2)
    return best


def _tree_clues(
    in_tree: _InTree, pieces: Pieces, rest: Floats, size: Floats, nearest: Floats, deepest: Floats
) -> dict[str, Any]:
    order, steps, own = in_tree
    m, piece_own = len(own), pieces.members @ own / size
    # The nearness and the depth of the join of each unit, in order, with each later one.
    later = above_diagonal(m)[:-1, 1:]
    near, deep = joined = np.where(later, steps[:, None], np.inf)
    np.minimum.accumulate(joined, axis=2, out=joined)
    np.copyto(joined, 0, where=~later)
    by_unit = np.zeros((m, m))
    by_unit[order[:-1, None], order[1:]] = near
    to_rest = np.vecdot(pieces.summing @ (by_unit + by_unit.T), rest)
    depths = steps[1]
    best_depths = depths[0] + np.maximum(depths[1:], depths[:-1]).sum() + depths[-1]
    return {
        "has_tree": 1,
        "tree_nearest": np.sqrt(nearest),
        "tree_near": np.sqrt(to_rest / size),
        "tree_top_cut": steps[0].min() / nearest,
        "tree_depth": deepest / (deepest + 1),
        "tree_own_depth": piece_own / (piece_own + 1),
        "tree_at_home": np.sqrt(np.minimum(deepest / (piece_own + _TINY), 1)),
        "tree_mean_depth": min(2 * deep.sum() / (m * (m - 1)), 1),
        "tree_all_at_home": min(best_depths / m, 1),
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
    depths = np.maximum(root - tree.height[gaps].astype(float), 0) / typical
    return _InTree(order, np.array([2 / tree.size[gaps], depths]), own / typical)


def _pairs(size: Floats) -> Floats:
    return np.maximum(size * (size - 1), 1)
