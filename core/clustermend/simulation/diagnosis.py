"""Checks of whether labelled data meets the assumptions of the paper's theorems.

The theorems on the global tree assume *stability*, which is a condition on every subset of every
true cluster and so is too costly to check. Their proofs use it only to show that every true cluster
is a node of the tree, and `agreement` checks that instead. The other theorems assume *strict
separation* or *strict threshold separation*, which `separation` checks.

Items whose truth is None are left out throughout.
"""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from clustermend.data.arrays import Floats, Ints, Linkage, Rows
from clustermend.data.labels import as_list, encode
from clustermend.data.similarity import Similarity
from clustermend.models.registry import exact_fraction

# Similarities are computed in tiles of this shape, which bounds the memory.
_TILE_ROWS = 1024
_TILE_COLUMNS = 4096
# Once one item violates strict separation, a sample of this size is enough to estimate how many do.
_SAMPLE_SIZE = 4096


@dataclass(frozen=True, slots=True)
class Agreement:
    """A measure of how well a tree agrees with the true clustering.

    Attributes:
        clusters: the number of true clusters with two items or more. Single items are not counted,
            because they are nodes of any tree.
        nodes: how many of those clusters are exactly a node of the tree.
        purity: the dendrogram purity. For two items of one true cluster, take the share of their
            lowest common ancestor's leaves that are in that cluster. This is the mean of that
            share over all such pairs.
    """

    clusters: int
    nodes: int
    purity: float

    @property
    def laminar(self) -> bool:
        """Whether every true cluster is a node of the tree."""
        return self.nodes == self.clusters


@dataclass(frozen=True, slots=True)
class Separation:
    """A measure of how well the similarities separate the true clusters.

    Attributes:
        examined: the number of items checked. Once a violation is found, only a sample is checked.
        separated: how many of them are more similar to every item of their own true cluster than
            to any item outside it.
        threshold: whether strict threshold separation holds, which means that every pair within a
            true cluster is more similar than every pair across true clusters.
    """

    examined: int
    separated: int
    threshold: bool

    @property
    def strict(self) -> bool:
        """Whether strict separation holds, which means that every item is separated."""
        return self.separated == self.examined


def agreement(linkage: Linkage, truth: Iterable[Hashable]) -> Agreement:
    """Compare a tree with the true clustering.

    Each node has a tally of its true labels. A join adds the smaller tally to the larger one, so
    the whole takes O(n log n) time.

    >>> agreement(np.array([[0, 1, 0.1, 2], [2, 4, 0.2, 3], [3, 5, 0.9, 4]]), "aabb")
    Agreement(clusters=2, nodes=1, purity=0.75)
    """
    labels = as_list(truth)
    if len(labels) != len(linkage) + 1:
        raise ValueError(
            f"the tree has {len(linkage) + 1} leaves but there are {len(labels)} labels"
        )
    true_sizes = Counter(label for label in labels if label is not None)
    tallies = {leaf: {} if label is None else {label: 1} for leaf, label in enumerate(labels)}
    sizes = [len(tally) for tally in tallies.values()]
    nodes, purity = 0, 0.0
    for left, right in linkage[:, :2].astype(int).tolist():
        small, large = sorted((tallies.pop(left), tallies.pop(right)), key=len)
        size = sizes[left] + sizes[right]
        for label, count in small.items():
            others = large.get(label, 0)
            large[label] = count + others
            # This node is the lowest common ancestor of count * others pairs with this label.
            purity += count * others * (count + others) / size
            if others > 0 and count + others == size == true_sizes[label]:
                nodes += 1
        tallies[len(sizes)] = large
        sizes.append(size)
    pairs = sum(count * (count - 1) // 2 for count in true_sizes.values())
    clusters = sum(count > 1 for count in true_sizes.values())
    return Agreement(clusters, nodes, purity / pairs if pairs else 1.0)


def separation(similarity: Similarity, truth: Iterable[Hashable]) -> Separation:
    """Check strict separation and strict threshold separation.

    Confirming them takes all n² similarities. If strict separation fails, the check ends early.
    """
    names, codes = encode(truth)
    if len(codes) != len(similarity):
        raise ValueError(f"data has {len(similarity)} rows but there are {len(codes)} true labels")
    audited = np.flatnonzero(codes != (names.index(None) if None in names else -1))
    shuffled = np.random.default_rng(0).permutation(audited)
    examined = separated = 0
    lowest_within, highest_across = np.inf, -np.inf
    while examined < len(audited) and (separated == examined or examined < _SAMPLE_SIZE):
        rows = np.sort(shuffled[examined : examined + _TILE_ROWS])
        within, across = _extreme_similarities(similarity, codes, rows, audited)
        examined += len(rows)
        separated += int(np.count_nonzero(within > across))
        lowest_within = min(lowest_within, within.min())
        highest_across = max(highest_across, across.max())
    return Separation(examined, separated, bool(lowest_within > highest_across))


def guaranteed(model: str, eta: float, tree: Agreement | None, data: Separation | None) -> bool:
    """Return whether one of the paper's theorems covers a model, if the user makes no mistakes.

    `tree` is None for local trees, and `data` is None if there are no similarities.
    """
    if model == "threshold":
        return data is not None and data.threshold
    if tree is None:
        return model in ("eta", "unrestricted") and data is not None and data.strict
    if model == "correlation":
        return tree.laminar and exact_fraction(eta) > Fraction(2, 3)
    return model in ("eta", "unrestricted") and tree.laminar


def _extreme_similarities(
    similarity: Similarity, codes: Ints, rows: Rows, others: Rows
) -> tuple[Floats, Floats]:
    """Return each row's lowest similarity within its true cluster, and its highest outside it."""
    within, across = np.full(len(rows), np.inf), np.full(len(rows), -np.inf)
    for start in range(0, len(others), _TILE_COLUMNS):
        columns = others[start : start + _TILE_COLUMNS]
        tile = similarity.between(rows, columns)
        same = codes[rows, None] == codes[columns]
        across = np.maximum(across, tile.max(axis=1, where=~same, initial=-np.inf))
        same &= rows[:, None] != columns
        within = np.minimum(within, tile.min(axis=1, where=same, initial=np.inf))
    return within, across
