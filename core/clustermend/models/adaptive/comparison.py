"""Comparing the two clusters of a merge, by their similarities and by the global tree."""

from collections.abc import Sequence
from fractions import Fraction
from math import ceil
from typing import NamedTuple

import numpy as np

from clustermend.data.arrays import Floats, Ints, Mask, Rows
from clustermend.models import paper
from clustermend.models.adaptive.heights import first_joins, gaps_between, root_height
from clustermend.models.adaptive.units import similarities_to
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group
from clustermend.trees.tree import Tree

# The sample size for each cluster. A larger sample makes the comparison more reliable, but each
# sampled item must be compared with every item.
_SAMPLE_SIZE = 24
# Two clusters differ significantly if their margin exceeds this many standard errors. A lower value
# more often moves a stray alone, but also more often keeps apart clusters that are the same thing.
_SIGNIFICANT_STANDARD_ERRORS = 3
# A stray's similarity to the other items is this many standard deviations below their similarity to
# each other. A lower value lets a merge keep more decisions, but more often leaves out an item that
# belongs.
_STRAY_DEVIATIONS = 3
# With fewer other items than this, that standard deviation is too unreliable to identify a stray.
_MIN_OTHERS_FOR_STRAY = 4
# A node of the global tree is *reliable* if it lies below this share of the way from its items'
# first joins up to the root. A higher share trusts the tree more, which pays only if the tree
# agrees with the users. The share for leaving items out is lower, because that defies the report.
_RELIABLE_TO_JOIN = 1 / 2
_RELIABLE_TO_LEAVE_OUT = 1 / 4


class Comparison(NamedTuple):
    """How two clusters compare. On a bare tree, every value is 0 or False.

    Attributes:
        margin: the mean similarity within the clusters minus the mean similarity between them.
        is_significant: whether the margin is clearly more than chance, so that the clusters differ.
        to_other: each item's mean similarity to the other cluster.
        pull: each item's `to_other` minus its mean similarity to its own cluster. It is 0 for an
            item that is alone in its cluster.
    """

    margin: float
    is_significant: bool
    to_other: Floats
    pull: Floats


def close_in_tree(rows: Rows, evidence: Evidence) -> bool:
    """Return whether the rows lie in a node of the global tree that is low enough to rely on."""
    tree = evidence.tree
    if tree is None or (positions := tree.locate(rows)) is None:
        return False
    return _ancestor_height(tree, positions) < _reliable_height(tree, positions, _RELIABLE_TO_JOIN)


def outliers_in_tree(
    a: Group, b: Group, rows: Rows, eta: Fraction, evidence: Evidence
) -> Mask | None:
    """Mark the members of two clusters that the global tree shows to be outliers.

    The *core* is the deepest node that holds a share η of each cluster. An outlier joins the core
    more than halfway between the core's height and the root. Returns a mask over `rows`, the union
    of the clusters, or None if the tree shows no outliers or its core is not reliable.
    """
    tree = evidence.tree
    # The root shows the height of unrelated items only if the tree holds more than these clusters.
    if tree is None or len(tree) <= len(rows) or (positions := tree.locate(rows)) is None:
        return None
    reliable_below = _reliable_height(tree, positions, _RELIABLE_TO_LEAVE_OUT)
    if _ancestor_height(tree, positions) <= reliable_below:
        return None
    core_positions = tree.position[paper.merge_eta(a, b, eta, evidence)[0].rows]
    core_height = _ancestor_height(tree, core_positions)
    if core_height >= reliable_below:
        return None
    first = core_positions.min()
    outside = (positions < first) | (positions > core_positions.max())
    gaps = np.array(gaps_between(tree, np.sort(np.append(positions[outside], first))), int)
    high_gaps = gaps[tree.height[gaps] > (core_height + root_height(tree)) / 2]
    # An item is an outlier if one of the high gaps lies between it and the core.
    is_outlier: Mask = outside & (
        high_gaps.searchsorted(positions) != high_gaps.searchsorted(first)
    )
    return is_outlier


def compare_clusters(rows: Rows, in_b: Mask, evidence: Evidence) -> Comparison:
    """Compare two clusters, by comparing every item with a sample of each cluster."""
    if evidence.similarity is None or len(rows) == 2:
        return Comparison(0, False, np.zeros(len(rows)), np.zeros(len(rows)))
    sample, scores = sampled_links(rows, in_b, evidence)
    across = in_b[:, None] != in_b[sample]
    within = ~across & (np.arange(len(rows))[:, None] != sample)
    to_other = scores.mean(axis=1, where=across)
    own_count = within.sum(axis=1)
    to_own = np.where(
        own_count, scores.sum(axis=1, where=within) / np.maximum(own_count, 1), to_other
    )
    pairs_within = scores[sample][within[sample]]
    pairs_across = scores[sample][across[sample]]
    margin = float(pairs_within.mean() - pairs_across.mean())
    # Each pair is in these arrays twice, so there are half as many samples as entries.
    standard_error = np.sqrt(
        2 * pairs_within.var() / len(pairs_within) + 2 * pairs_across.var() / len(pairs_across)
    )
    is_significant = bool(margin > _SIGNIFICANT_STANDARD_ERRORS * standard_error)
    return Comparison(margin, is_significant, to_other, to_other - to_own)


def sampled_links(
    rows: Rows, in_b: Mask, evidence: Evidence, also: Sequence[int] = ()
) -> tuple[Ints, Floats]:
    """Sample both clusters, and compute every item's similarity to the sampled items.

    Returns the sample, as ascending indices into `rows`, and an (items, sample) matrix. The sample
    includes the indices in `also`.
    """
    sides = (_sample(np.flatnonzero(side)) for side in (~in_b, in_b))
    sample = np.unique(np.concatenate([*sides, np.array(also, int)]))
    if len(sample) == len(rows):
        return sample, evidence.matrix(rows)
    return sample, similarities_to(evidence.among(rows), sample)


def is_stray(rows: Rows, suspects: Mask, evidence: Evidence) -> bool:
    """Return whether the suspects are clearly less like the other items than those are alike."""
    others = np.flatnonzero(~suspects)
    if evidence.similarity is None or len(others) < _MIN_OTHERS_FOR_STRAY:
        return False
    chosen = np.union1d(_sample(others), _sample(np.flatnonzero(suspects)))
    scores = evidence.matrix(rows[chosen])
    is_suspect = suspects[chosen]
    is_other = ~is_suspect
    among_others = scores[np.ix_(is_other, is_other)][~np.eye(int(is_other.sum()), dtype=bool)]
    to_others = scores[np.ix_(is_suspect, is_other)]
    return bool(to_others.mean() < among_others.mean() - _STRAY_DEVIATIONS * among_others.std())


def _sample(items: Ints) -> Ints:
    """Return at most _SAMPLE_SIZE evenly spaced items."""
    return items[:: ceil(len(items) / _SAMPLE_SIZE)]


def _ancestor_height(tree: Tree, positions: Ints) -> float:
    """Return the height of the deepest node that holds all the positions."""
    return float(tree.height.item(tree.ancestor(int(positions.min()), int(positions.max()))))


def _reliable_height(tree: Tree, positions: Ints, share: float) -> float:
    """Return the height at `share` of the way from the items' mean first join up to the root."""
    low = float(first_joins(tree, positions).sum()) / len(positions)
    return low + share * (root_height(tree) - low)
