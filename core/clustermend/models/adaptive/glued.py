"""Clusters that fall apart by themselves, so that no piece needs weighing.

Either some parts have no score between them, or a great many things are glued together, and one cut
at the collection's own level parts them.
"""

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Ints, Mask
from clustermend.models.adaptive.heights import gaps_between
from clustermend.models.adaptive.memory import TRUST
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group
from clustermend.trees.tree import Tree

# With fewer parts than this, the scorer does better than one level can.
_FEWEST_PARTS = 24
# The cut must break so many times the usual share of the cluster's joins. Lower takes lumps of
# large things apart at once too, and may shatter one loose topic.
_TIMES_THE_USUAL = 2


def loose_parts(cluster: Group, evidence: Evidence, must_link: Ints | None) -> Ints | None:
    """A label for each member's part, if there are such parts.

    Those that merges have vouched for stay together, as do members with one label in `must_link`.
    """
    if evidence.has_pair_scores:
        scores = evidence.among(cluster.rows).data
        if (parts := _tied(_components(scores != 0), cluster, must_link)).any():
            return parts
    if evidence.tree is not None and (cut := _at_the_level(cluster, evidence.tree)) is not None:
        parts = _tied(cut, cluster, must_link)
        return parts if 2 * parts.max() > cut.max() else None
    return None


def _at_the_level(cluster: Group, tree: Tree) -> Ints | None:
    if len(cluster) < _FEWEST_PARTS or (level := tree.level) is None:
        return None
    if (positions := tree.locate(cluster.rows)) is None:
        return None
    if tree.height[tree.ancestor(int(positions.min()), int(positions.max()))] <= level.height:
        return None
    order = positions.argsort()
    heights = tree.height[gaps_between(tree, positions[order])]
    is_cut: Mask = heights > level.height
    fewest = max(_FEWEST_PARTS - 1, _TIMES_THE_USUAL * level.broken * len(heights))
    # The parts of one loose thing are closer to each other than different clusters are.
    if is_cut.sum() < fewest or np.median(heights[is_cut]) < level.across:
        return None
    parts = np.empty(len(cluster), int)
    parts[order] = np.append(0, is_cut).cumsum()
    return parts


def _tied(parts: Ints, cluster: Group, must_link: Ints | None) -> Ints:
    trusted = parts[cluster.memory_or_zeros()[:, TRUST] > 0]
    left, right = trusted[1:], trusted[:-1]
    if must_link is not None:
        left, right = np.append(left, parts), np.append(right, parts[must_link])
    if not len(left):
        return parts
    ties = sparse.coo_array((np.ones(len(left)), (left, right)), (parts.max() + 1,) * 2)
    return _components(ties)[parts]


def _components(graph: object) -> Ints:
    from scipy.sparse.csgraph import connected_components

    labels: Ints = connected_components(sparse.csr_array(graph), directed=False)[1]
    return labels
