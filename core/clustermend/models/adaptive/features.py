"""The features from which the scorer tells whether a piece is foreign to the rest of its cluster.

Similarities are first rescaled so that the least is 0 and the mean is 1, so no feature changes if
they are scaled or shifted. *Damped* is the square root of that, and a *link* in a feature's name is
a similarity, as in "average linkage". The scorer's weights are fitted to these exact numbers,
offsets and caps included: after any change here, fit them again.

| feature | measures |
|---|---|
| units | the cluster's size (log) |
| evenness | the mean damped similarity in the cluster: 1 if all pairs are equally alike |
| size | the piece's size (log) |
| single | whether the piece is one unit |
| share_with_sibling | the share of the cluster that the piece and its sibling make up |
| mean_link | the mean similarity between the piece and the rest (log) |
| damped_link | the same mean, of damped similarities |
| link_to_centre | the same mean, with units of the rest weighted by how central they are (log) |
| strong_links | the root mean square of those similarities, which favours a few high ones (log) |
| best_link | the greatest damped similarity between the piece and the rest (log) |
| link_to_sibling | the mean damped similarity between the piece and its sibling |
| conductance | the share of the piece's total similarity that goes to the rest |
| cohesion | the mean damped similarity within the piece |
| sibling_cohesion | the same within its sibling |
| vouched | the piece's mean trust, with each unit's capped at 1 |
| rest_vouched | the same for the rest |
| unvouched_units | how many units of the cluster lack trust (log) |
| joins | the merges that every unit of the piece has entered, up to 2 |
| merged_in | whether the piece is a group that one merge brought in |
| spectral_half | whether the piece is the smaller side of the spectral cut |
| rank_among_rest | how high the units of the rest rank the piece among their neighbours |
| breaks_tight_node | the tightness of the tightest node that the piece would cut through |
| holds_tight_node | the tightness of the tightest node inside the piece |
| spares_tight_node | the tightness of the tightest node inside the rest |

`tree_features` has the table of those that come from the global tree.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from clustermend.data.arrays import Floats, Mask
from clustermend.models.adaptive import tree_features
from clustermend.models.adaptive.pieces import Pieces, find_pieces
from clustermend.models.adaptive.units import Units
from clustermend.trees.builders.small import above_diagonal
from clustermend.trees.tree import Tree

# A piece is well attached if its best join with the rest reaches this share of a typical best
# join. Lower spares more right pieces from a cut, and leaves more foreign ones for another report.
_WELL_ATTACHED = 0.6
# A merged-in group of more units than this loses its trust as a piece. Its units were vouched for
# as a cluster of their own, which says nothing for the merge that brought them here. Lower makes
# a mistaken merge easier to cut, and a right one easier to cut by mistake.
_FEW_MERGED_IN = 3
# A node's tightness is a share from 0 to 1, to this power. Higher counts only nodes that are almost
# perfectly separated; lower lets loose ones count too.
_TIGHTNESS_POWER = 16
_TINY = 1e-9  # Keeps a division from being by zero.


@dataclass(frozen=True, slots=True, eq=False)
class PieceFeatures:
    """A cluster's pieces and what is known of each.

    Attributes:
        values: by feature, a number for each piece or one for them all. The global tree's features
            are missing if there is no such tree.
        joins: the merges that every unit of each piece has entered.
        well_attached: whether the global tree joins each piece to the rest about as deep as it
            joins the cluster's items to anything; without that tree, whether the piece is about as
            close to the rest as any two units are.
    """

    units: Units
    pieces: Pieces
    values: dict[str, Any]
    joins: Floats
    well_attached: Mask


def extract_features(units: Units, scores: Floats, tree: Tree | None) -> PieceFeatures:
    """Find the pieces of three units or more, given their (m, m) similarities, and measure them."""
    alike = _rescaled(scores)
    damped = np.sqrt(alike)  # Otherwise a few near-duplicates would outweigh all other pairs.
    trust = np.minimum(units.trust, 1)
    pieces = find_pieces(damped, trust, units.merge_stamp)
    best_link = (pieces.closest * pieces.rest).max(axis=1)
    joins = (units.joins + pieces.rest * 1e18).min(axis=1)  # The least over the piece's own units.
    values = {
        **_similarity_features(alike, damped, pieces, best_link),
        **_memory_features(trust, joins, pieces),
        **_rank_features(alike, pieces),
    }
    in_tree = None
    if tree is not None and units.positions is not None:
        in_tree = tree_features.measure(tree, units.positions, pieces)
    if in_tree is None:
        well_attached = best_link**2 >= _WELL_ATTACHED * alike.max()
    else:
        values |= in_tree.values
        well_attached = in_tree.deepest_join >= _WELL_ATTACHED
    return PieceFeatures(units, pieces, values, joins, well_attached)


def _similarity_features(
    alike: Floats, damped: Floats, pieces: Pieces, best_link: Floats
) -> dict[str, Any]:
    m, size, rest = len(alike), pieces.sizes, pieces.rest
    degree, sibling_size = alike.sum(axis=1), pieces.siblings.sum(axis=1)
    crossing_pairs = size * (m - size)
    to_rest = pieces.summing @ alike * rest
    across = to_rest.sum(axis=1)
    squares_across = np.vecdot(pieces.summing @ (alike * alike), rest)
    damped_sums = pieces.summing @ damped
    to_sibling = np.vecdot(damped_sums, pieces.siblings)
    within = np.vecdot(damped_sums, pieces.members)
    # The pairs in a piece's parent node are those within it, within its sibling, and between them.
    within_sibling = 2 * (pieces.within_nodes(to_sibling)[pieces.parents] - to_sibling) - within
    return {
        "units": np.log(m),
        "evenness": damped.sum() / (m * (m - 1)),
        "size": np.log(size),
        "single": size == 1,
        "share_with_sibling": (size + sibling_size) / m,
        "mean_link": np.log(across / crossing_pairs + 0.1),
        "damped_link": np.vecdot(damped_sums, rest) / crossing_pairs,
        "link_to_centre": np.log(to_rest @ degree / (crossing_pairs * (m - 1)) + 0.1),
        "strong_links": np.log(squares_across / crossing_pairs + 0.05) / 2,
        "best_link": np.log(best_link + 0.3),
        "link_to_sibling": to_sibling / (size * sibling_size),
        "conductance": across / (pieces.members @ degree + _TINY),
        "cohesion": within / _pairs(size),
        "sibling_cohesion": within_sibling / _pairs(sibling_size),
    }


def _memory_features(trust: Floats, joins: Floats, pieces: Pieces) -> dict[str, Any]:
    m, size = len(trust), pieces.sizes
    in_piece, in_all = pieces.members @ trust, float(trust.sum())
    return {
        "vouched": in_piece / size * ~(pieces.is_merged_in & (size > _FEW_MERGED_IN)),
        "rest_vouched": (in_all - in_piece) / (m - size),
        "unvouched_units": np.log(1 + m - in_all),
        "joins": np.minimum(joins, 2),
        "merged_in": pieces.is_merged_in,
        "spectral_half": pieces.is_spectral_half,
    }


def _rank_features(alike: Floats, pieces: Pieces) -> dict[str, Any]:
    """Features from each unit's ranking of the others.

    Unlike similarities, ranks show a loose group as clearly as a tight one beside it.
    """
    m, members, nodes, size = len(alike), pieces.members, pieces.nodes, pieces.sizes
    ranks = _ranks(alike)
    both_ways = pieces.summing @ (ranks + ranks.T)
    node_size = nodes.sum(axis=1)
    within = pieces.within_nodes(np.vecdot(both_ways, pieces.siblings))[:-1]
    # How many units outside a node its members rank below each other, on average.
    outranked = within / (node_size * (node_size - 1)) - (node_size - 2) / 2
    # This is log(size) for a node whose members all prefer each other to every other unit.
    tightness = np.log(node_size) * np.maximum(outranked / (m - node_size), 0) ** _TIGHTNESS_POWER
    shared = pieces.summing @ nodes.T
    by_rest = members @ ranks.sum(axis=0) - np.vecdot(both_ways, members) / 2
    whole = shared == node_size
    return {
        "rank_among_rest": by_rest / (size * (m - size) * (m - 2)),
        "breaks_tight_node": (tightness * ((shared > 0) & ~whole)).max(axis=1),
        "holds_tight_node": (tightness * whole).max(axis=1),
        "spares_tight_node": (tightness * (shared == 0)).max(axis=1),
    }


def _ranks(alike: Floats) -> Floats:
    """At [i, j], how many others are less similar to i than j is; 0 if j's similarity is 0."""
    m, each = len(alike), np.arange(len(alike))
    # This addition is finer than the rounding of `alike`. So it breaks ties as a stable sort
    # would, which lets us use the much faster unstable one.
    keys = alike + each * 1e-9
    np.fill_diagonal(keys, -1)
    ranks = np.empty((m, m))
    ranks.ravel()[keys.argsort(axis=1) + m * each[:, None]] = each - 1.0
    ranks *= alike > 0
    return ranks


def _rescaled(scores: Floats) -> Floats:
    """Similarities on a scale where the least is 0 and the mean is 1, with a diagonal of 0."""
    above = above_diagonal(len(scores))
    pairs = scores[above]
    lowest = pairs.min()
    mean = (pairs - lowest).sum() / len(pairs)
    # Rounded, so that sums which were taken in another order still tie.
    upper = ((scores - lowest) * above / mean).round(6) if mean else above * 1.0
    both: Floats = upper + upper.T
    return both


def _pairs(size: Floats) -> Floats:
    return np.maximum(size * (size - 1), 1)
