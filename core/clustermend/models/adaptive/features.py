"""The features from which the scorer judges whether a piece is foreign to the rest of its cluster.

Similarities are first rescaled so that the lowest is 0 and the mean is 1. No feature therefore
changes if all similarities are scaled or shifted. A *damped* similarity is the square root of a
rescaled one, and a *link* in a feature's name is a similarity, as in "average linkage". A node of
the cluster's tree is *tight* if its members rank each other above all other units.

The scorer's weights are fitted to these exact numbers, including their offsets and caps. After any
change here, fit the weights again.

| feature | measures |
|---|---|
| units | the cluster's size (log) |
| evenness | the mean damped similarity in the cluster: 1 if all pairs are equally alike |
| size | the piece's size (log) |
| single | whether the piece is one unit |
| share_with_sibling | the share of the cluster that the piece and its sibling make up |
| mean_link | the mean similarity between the piece and the rest (log) |
| damped_link | the mean damped similarity between the piece and the rest |
| link_to_centre | mean_link, with each unit of the rest weighted by how central it is (log) |
| strong_links | the root mean square similarity to the rest, which favours a few high links (log) |
| best_link | the greatest damped similarity between the piece and the rest (log) |
| link_to_sibling | the mean damped similarity between the piece and its sibling |
| conductance | the share of the piece's total similarity that goes to the rest |
| cohesion | the mean damped similarity within the piece |
| sibling_cohesion | the mean damped similarity within the piece's sibling |
| vouched | the piece's mean trust, with each unit's capped at 1 |
| rest_vouched | the mean trust of the rest, with each unit's capped at 1 |
| unvouched_units | how many units of the cluster lack trust (log) |
| joins | the lowest number of joins among the piece's units, capped at 2 |
| merged_in | whether the piece is a group that one merge brought in |
| spectral_half | whether the piece is the smaller side of the spectral cut |
| rank_among_rest | how high the units of the rest rank the piece among their neighbours |
| breaks_tight_node | the tightness of the tightest node that the piece would cut through |
| holds_tight_node | the tightness of the tightest node inside the piece |
| spares_tight_node | the tightness of the tightest node inside the rest |

`tree_features` has the table of the features that come from the global tree.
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

# A piece is well attached if its best join with the rest reaches this share of a typical best join.
# A lower share spares more innocent pieces, but leaves more foreign ones for another report.
_WELL_ATTACHED_SHARE = 0.6
# A merged-in group with more units than this counts as untrusted when it is scored as a piece. Its
# units were vouched for as a cluster of their own, which says nothing about the merge that brought
# them here. A lower limit makes it easier to cut a mistaken merge, but also a correct one.
_MAX_TRUSTED_MERGED_IN = 3
# A node's tightness is a share from 0 to 1, raised to this power. With a higher power, only nodes
# that are almost perfectly separated count. With a lower power, loose nodes count too.
_TIGHTNESS_POWER = 16
_EPSILON = 1e-9  # This prevents a division by zero.


@dataclass(frozen=True, slots=True, eq=False)
class PieceFeatures:
    """A cluster's pieces, with the measurements of each.

    Attributes:
        values: each feature by name, as one number for each piece or a single number for all. The
            global tree's features are missing if that tree cannot be used.
        joins: for each piece, the lowest number of joins among its units.
        well_attached: for each piece, whether the global tree joins it to the rest about as deep as
            the cluster's items first join anything. Without that tree, it is whether the piece is
            about as close to the rest as the closest two units are to each other.
    """

    units: Units
    pieces: Pieces
    values: dict[str, Any]
    joins: Floats
    well_attached: Mask


def extract_features(units: Units, scores: Floats, tree: Tree | None) -> PieceFeatures:
    """Find and measure the pieces of three or more units, given their matrix of similarities."""
    rescaled = _rescale(scores)
    # Without damping, a few near-duplicates would outweigh all other pairs.
    damped = np.sqrt(rescaled)
    trust = np.minimum(units.trust, 1)
    pieces = find_pieces(damped, trust, units.merge_stamp)
    best_link = (pieces.closest * pieces.rest).max(axis=1)
    # The huge term keeps the units outside each piece out of that piece's minimum.
    joins = (units.joins + pieces.rest * 1e18).min(axis=1)
    values = {
        **_similarity_features(rescaled, damped, pieces, best_link),
        **_memory_features(trust, joins, pieces),
        **_rank_features(rescaled, pieces),
    }
    in_tree = None
    if tree is not None and units.positions is not None:
        in_tree = tree_features.measure(tree, units.positions, pieces)
    if in_tree is None:
        well_attached = best_link**2 >= _WELL_ATTACHED_SHARE * rescaled.max()
    else:
        values |= in_tree.values
        well_attached = in_tree.deepest_join >= _WELL_ATTACHED_SHARE
    return PieceFeatures(units, pieces, values, joins, well_attached)


def _similarity_features(
    rescaled: Floats, damped: Floats, pieces: Pieces, best_link: Floats
) -> dict[str, Any]:
    """Return the features that come from sizes and from sums of similarities."""
    m = len(rescaled)
    size, rest = pieces.sizes, pieces.rest
    degree = rescaled.sum(axis=1)
    sibling_size = pieces.siblings.sum(axis=1)
    crossing_pairs = size * (m - size)
    to_rest = pieces.summing @ rescaled * rest
    across = to_rest.sum(axis=1)
    squares_across = np.vecdot(pieces.summing @ (rescaled * rescaled), rest)
    damped_sums = pieces.summing @ damped
    to_sibling = np.vecdot(damped_sums, pieces.siblings)
    within = np.vecdot(damped_sums, pieces.members)
    # A parent node's pairs are those within the piece, within its sibling, and between the two.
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
        "conductance": across / (pieces.members @ degree + _EPSILON),
        "cohesion": within / _pair_counts(size),
        "sibling_cohesion": within_sibling / _pair_counts(sibling_size),
    }


def _memory_features(trust: Floats, joins: Floats, pieces: Pieces) -> dict[str, Any]:
    """Return the features that come from the model's memory and from each piece's kind."""
    m = len(trust)
    size = pieces.sizes
    piece_trust = pieces.members @ trust
    total_trust = float(trust.sum())
    loses_trust = pieces.is_merged_in & (size > _MAX_TRUSTED_MERGED_IN)
    return {
        "vouched": piece_trust / size * ~loses_trust,
        "rest_vouched": (total_trust - piece_trust) / (m - size),
        "unvouched_units": np.log(1 + m - total_trust),
        "joins": np.minimum(joins, 2),
        "merged_in": pieces.is_merged_in,
        "spectral_half": pieces.is_spectral_half,
    }


def _rank_features(rescaled: Floats, pieces: Pieces) -> dict[str, Any]:
    """Return the features that come from each unit's ranking of the others by similarity.

    Unlike similarities, ranks show a loose group as clearly as a tight group next to it.
    """
    m = len(rescaled)
    members, nodes, size = pieces.members, pieces.nodes, pieces.sizes
    ranks = _ranks(rescaled)
    both_ways = pieces.summing @ (ranks + ranks.T)
    node_size = nodes.sum(axis=1)
    within = pieces.within_nodes(np.vecdot(both_ways, pieces.siblings))[:-1]
    # This is the mean number of outside units that a node's member ranks below a fellow member.
    outranked = within / (node_size * (node_size - 1)) - (node_size - 2) / 2
    # This is log(size) for a node whose members all prefer each other to every other unit.
    tightness = np.log(node_size) * np.maximum(outranked / (m - node_size), 0) ** _TIGHTNESS_POWER
    shared = pieces.summing @ nodes.T
    ranks_by_rest = members @ ranks.sum(axis=0) - np.vecdot(both_ways, members) / 2
    holds_whole_node = shared == node_size
    return {
        "rank_among_rest": ranks_by_rest / (size * (m - size) * (m - 2)),
        "breaks_tight_node": (tightness * ((shared > 0) & ~holds_whole_node)).max(axis=1),
        "holds_tight_node": (tightness * holds_whole_node).max(axis=1),
        "spares_tight_node": (tightness * (shared == 0)).max(axis=1),
    }


def _ranks(rescaled: Floats) -> Floats:
    """Return a matrix whose entry [i, j] counts the units that are less similar to i than j is.

    The entry is 0 wherever the similarity is 0.
    """
    m = len(rescaled)
    indices = np.arange(m)
    # The added term is smaller than the rounding step of the similarities. It breaks ties as a
    # stable sort would, which lets us use the much faster unstable sort.
    keys = rescaled + indices * 1e-9
    np.fill_diagonal(keys, -1)
    ranks = np.empty((m, m))
    ranks.ravel()[keys.argsort(axis=1) + m * indices[:, None]] = indices - 1.0
    ranks *= rescaled > 0
    return ranks


def _rescale(scores: Floats) -> Floats:
    """Rescale similarities so that the lowest is 0 and the mean is 1. The diagonal becomes 0."""
    above = above_diagonal(len(scores))
    pairs = scores[above]
    lowest = pairs.min()
    mean = (pairs - lowest).sum() / len(pairs)
    # Rounding makes equal similarities tie even if they were summed in a different order.
    upper = ((scores - lowest) * above / mean).round(6) if mean else above * 1.0
    symmetric: Floats = upper + upper.T
    return symmetric


def _pair_counts(size: Floats) -> Floats:
    """Return the number of ordered pairs in each set, but at least 1, to use as a divisor."""
    return np.maximum(size * (size - 1), 1)
