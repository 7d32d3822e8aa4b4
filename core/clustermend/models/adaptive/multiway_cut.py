"""Splitting a cluster into many parts at once, in the two cases that need no scorer.

- With pair scores, the cluster may consist of components that have no score between them.
- The cluster may lump together a great many things. One cut of the global tree then separates them,
  at the collection's *level*: the height at which its clusters usually end.
"""

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Ints, Mask
from clustermend.models.adaptive.heights import gaps_between
from clustermend.models.adaptive.memory import TRUST
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group
from clustermend.trees.tree import Tree

# A cut at the level must give at least this many parts. For fewer, the scorer does better.
_MIN_PARTS = 24
# The cut must break at least this multiple of the share of joins that it breaks in a typical
# cluster. A lower multiple also takes apart lumps of large things at once, but may shatter a single
# loose topic.
_MIN_BREAK_RATIO = 2


def multiway_parts(cluster: Group, evidence: Evidence, must_link: Ints | None) -> Ints | None:
    """Return the label of each member's part, or None if neither case applies.

    Members that merges have vouched for stay together, and so does each group in `must_link`.
    """
    if evidence.has_pair_scores:
        scores = evidence.among(cluster.rows).data
        parts = _join_linked_parts(_components(scores != 0), cluster, must_link)
        if parts.any():
            return parts
    if evidence.tree is not None and (cut := _cut_at_level(cluster, evidence.tree)) is not None:
        parts = _join_linked_parts(cut, cluster, must_link)
        # Give up on the cut if about half of its parts, or more, had to be joined again.
        return parts if 2 * parts.max() > cut.max() else None
    return None


def _cut_at_level(cluster: Group, tree: Tree) -> Ints | None:
    """Cut the cluster at the tree's level. Return None unless that shows many distinct things."""
    if len(cluster) < _MIN_PARTS or (level := tree.cluster_heights) is None:
        return None
    if (positions := tree.locate(cluster.rows)) is None:
        return None
    if tree.height[tree.ancestor(int(positions.min()), int(positions.max()))] <= level.height:
        return None
    order = positions.argsort()
    heights = tree.height[gaps_between(tree, positions[order])]
    is_cut: Mask = heights > level.height
    min_cuts = max(_MIN_PARTS - 1, _MIN_BREAK_RATIO * level.broken_fraction * len(heights))
    # The second test rules out a single loose thing, whose parts are closer to each other than
    # different clusters are.
    if is_cut.sum() < min_cuts or np.median(heights[is_cut]) < level.boundary_quartile:
        return None
    parts = np.empty(len(cluster), int)
    parts[order] = np.append(0, is_cut).cumsum()
    return parts


def _join_linked_parts(parts: Ints, cluster: Group, must_link: Ints | None) -> Ints:
    """Join the parts that share a must-link group, and all the parts that hold trusted members."""
    trusted = parts[cluster.memory_or_zeros()[:, TRUST] > 0]
    left, right = trusted[1:], trusted[:-1]
    if must_link is not None:
        left, right = np.append(left, parts), np.append(right, parts[must_link])
    if not len(left):
        return parts
    links = sparse.coo_array((np.ones(len(left)), (left, right)), (parts.max() + 1,) * 2)
    return _components(links)[parts]


def _components(graph: object) -> Ints:
    """Label each node of a graph, given as an adjacency matrix, with its connected component."""
    from scipy.sparse.csgraph import connected_components

    labels: Ints = connected_components(sparse.csr_array(graph), directed=False)[1]
    return labels
