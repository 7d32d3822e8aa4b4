"""What the similarities and the global tree say of two clusters that are to be merged."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from clustermend.data.arrays import Floats, Ints, Mask, Rows
from clustermend.models import paper
from clustermend.models.adaptive.heights import first_joins, gaps_between, root_height
from clustermend.models.adaptive.units import similarities_to
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group
from clustermend.trees.tree import Tree

# So many items of each cluster stand for it. More compare two clusters more surely, and cost a
# product with every item each.
_SAMPLE = 24
# Two clusters are unlike if their margin exceeds so many standard errors. Lower moves a stray alone
# more often, and more often keeps apart two clusters that were the same.
_STANDARD_ERRORS = 3
# A stray lies so many standard deviations below the others' similarities, of which there must be
# enough. Lower lets a merge spare more decisions, and more often leaves out an item that belongs.
_STRAY_DEVIATIONS, _FEWEST_TO_JUDGE = 3, 4
# The tree is sure of a node that lies below this share of the way from its items' first joins up to
# the root. Higher trusts the tree more, which pays only if it agrees with the users. The share is
# lower for leaving items out, because that goes against the report.
_SURE_TO_JOIN, _SURE_TO_LEAVE_OUT = 1 / 2, 1 / 4


class Comparison(NamedTuple):
    """Two clusters side by side. On a bare tree all is 0.

    Attributes:
        margin: how much closer items are within the clusters than across them.
        unlike: whether that is plainly more than chance.
        to_other: each item's mean similarity to the other cluster.
        pull: how much more that is than to its own. It is 0 for an item that is alone.
    """

    margin: float
    unlike: bool
    to_other: Floats
    pull: Floats


def close_in_tree(rows: Rows, evidence: Evidence) -> bool:
    """Whether the global tree is sure of the node that holds these items."""
    tree = evidence.tree
    if tree is None or (positions := tree.locate(rows)) is None:
        return False
    return _top(tree, positions) < _sure_below(tree, positions, _SURE_TO_JOIN)


def far_in_tree(a: Group, b: Group, rows: Rows, eta: Fraction, evidence: Evidence) -> Mask | None:
    """Those of the two clusters' `rows` that the global tree is sure are outliers.

    It must be sure of the core, the deepest node with η of each cluster. An outlier joins the
    core more than halfway from there to the root.
    """
    tree = evidence.tree
    # The root shows the height of unrelated items only if the tree holds more than these clusters.
    if tree is None or len(tree) <= len(rows) or (positions := tree.locate(rows)) is None:
        return None
    if _top(tree, positions) <= (sure := _sure_below(tree, positions, _SURE_TO_LEAVE_OUT)):
        return None
    inside = tree.position[paper.merge_eta(a, b, eta, evidence)[0].rows]
    if (core := _top(tree, inside)) >= sure:
        return None
    first = inside.min()
    outside = (positions < first) | (positions > inside.max())
    gaps = np.array(gaps_between(tree, np.sort(np.append(positions[outside], first))), int)
    high = gaps[tree.height[gaps] > (core + root_height(tree)) / 2]
    # An item is far if one of the high gaps lies between it and the core.
    far: Mask = outside & (high.searchsorted(positions) != high.searchsorted(first))
    return far


def compare(rows: Rows, in_b: Mask, evidence: Evidence) -> Comparison:
    """Compare every item with a sample of each side."""
    if evidence.similarity is None or len(rows) == 2:
        return Comparison(0, False, np.zeros(len(rows)), np.zeros(len(rows)))
    everyone, (sample, scores) = np.arange(len(rows)), sampled_links(rows, in_b, evidence)
    across = in_b[:, None] != in_b[sample]
    within = ~across & (everyone[:, None] != sample)
    other = scores.mean(axis=1, where=across)
    mates = within.sum(axis=1)
    own = np.where(mates, scores.sum(axis=1, where=within) / np.maximum(mates, 1), other)
    near, far = scores[sample][within[sample]], scores[sample][across[sample]]
    margin = float(near.mean() - far.mean())
    # Each pair is in these arrays twice, so there are half as many samples as entries.
    error = np.sqrt(2 * near.var() / len(near) + 2 * far.var() / len(far))
    return Comparison(margin, bool(margin > _STANDARD_ERRORS * error), other, other - own)


def sampled_links(
    rows: Rows, in_b: Mask, evidence: Evidence, also: Sequence[int] = ()
) -> tuple[Ints, Floats]:
    """A sample of each side, ascending, and every item's similarity to those."""
    sides = (_spread(np.flatnonzero(side)) for side in (~in_b, in_b))
    sample = np.unique(np.concatenate([*sides, np.array(also, int)]))
    if len(sample) == len(rows):
        return sample, evidence.matrix(rows)
    return sample, similarities_to(evidence.among(rows), sample)


def is_stray(rows: Rows, suspects: Mask, evidence: Evidence) -> bool:
    """Whether some items are plainly less like the others than those are like each other."""
    others = np.flatnonzero(~suspects)
    if evidence.similarity is None or len(others) < _FEWEST_TO_JUDGE:
        return False
    chosen = np.union1d(_spread(others), _spread(np.flatnonzero(suspects)))
    scores, odd = evidence.matrix(rows[chosen]), suspects[chosen]
    usual = scores[np.ix_(~odd, ~odd)][~np.eye(int((~odd).sum()), dtype=bool)]
    return bool(scores[np.ix_(odd, ~odd)].mean() < usual.mean() - _STRAY_DEVIATIONS * usual.std())


def _spread(items: Ints) -> Ints:
    return items[:: -(-len(items) // _SAMPLE)]


def _top(tree: Tree, positions: Ints) -> float:
    return float(tree.height.item(tree.ancestor(int(positions.min()), int(positions.max()))))


def _sure_below(tree: Tree, positions: Ints, share: float) -> float:
    """The height that lies a share of the way from the items' first joins to the root."""
    low = float(first_joins(tree, positions).sum()) / len(positions)
    return low + share * (root_height(tree) - low)
