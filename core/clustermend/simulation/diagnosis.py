"""Whether labelled data is as well behaved as the paper's theorems ask.

The theorems on the global tree assume stability, which is a statement about every subset and
cannot be checked. Their proofs use it for one thing only: that every true cluster is a node of the
tree. That is what is checked here. Items whose truth is None are left out throughout.
"""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from clustermend.data.arrays import Floats, Ints, Linkage, Rows
from clustermend.data.labels import as_list, encode
from clustermend.data.similarity import Similarity
from clustermend.models.registry import exact

_ROWS, _COLUMNS = 1024, 4096  # one tile of similarities
# Once an exception is found, so many items are enough to estimate the share that is separated.
_ENOUGH_ITEMS = 4096


@dataclass(frozen=True, slots=True)
class Agreement:
    """How well a tree agrees with the truth.

    Attributes:
        clusters: the true clusters of two items or more. Single items are nodes of any tree.
        nodes: how many of those are exactly a node.
        purity: dendrogram purity. For two items of one true cluster, the share of their lowest
            common ancestor that is in that cluster; the mean over all such pairs.
    """

    clusters: int
    nodes: int
    purity: float

    @property
    def laminar(self) -> bool:
        """Whether every true cluster is a node."""
        return self.nodes == self.clusters


@dataclass(frozen=True, slots=True)
class Separation:
    """Whether the similarities set the true clusters apart.

    Attributes:
        examined: items looked at. Large data is sampled once an exception has been found.
        separated: those more similar to all of their own true cluster than to any other item.
        threshold: whether one threshold parts all pairs within true clusters from all others.
    """

    examined: int
    separated: int
    threshold: bool

    @property
    def strict(self) -> bool:
        """Whether strict separation holds."""
        return self.separated == self.examined


def agreement(linkage: Linkage, truth: Iterable[Hashable]) -> Agreement:
    """Compare a tree with the truth, in O(n log n): each join adds the smaller tally to the larger.

    >>> agreement(np.array([[0, 1, 0.1, 2], [2, 4, 0.2, 3], [3, 5, 0.9, 4]]), "aabb")
    Agreement(clusters=2, nodes=1, purity=0.75)
    """
    labels = as_list(truth)
    if len(labels) != len(linkage) + 1:
        raise ValueError(
            f"the tree has {len(linkage) + 1} leaves but there are {len(labels)} labels"
        )
    whole = Counter(label for label in labels if label is not None)
    tallies = {leaf: {} if label is None else {label: 1} for leaf, label in enumerate(labels)}
    sizes = [len(tally) for tally in tallies.values()]
    nodes, purity = 0, 0.0
    for left, right in linkage[:, :2].astype(int).tolist():
        small, large = sorted((tallies.pop(left), tallies.pop(right)), key=len)
        size = sizes[left] + sizes[right]
        for label, count in small.items():
            others = large.get(label, 0)
            large[label] = count + others
            purity += count * others * (count + others) / size
            nodes += others > 0 and count + others == size == whole[label]
        tallies[len(sizes)] = large
        sizes.append(size)
    pairs = sum(count * (count - 1) // 2 for count in whole.values())
    return Agreement(sum(c > 1 for c in whole.values()), nodes, purity / pairs if pairs else 1.0)


def separation(similarity: Similarity, truth: Iterable[Hashable]) -> Separation:
    """Check strict and strict threshold separation, tile by tile. A yes costs all n² pairs."""
    names, codes = encode(truth)
    if len(codes) != len(similarity):
        raise ValueError(f"data has {len(similarity)} rows but there are {len(codes)} true labels")
    audited = np.flatnonzero(codes != (names.index(None) if None in names else -1))
    shuffled = np.random.default_rng(0).permutation(audited)
    examined = separated = 0
    lowest, highest = np.inf, -np.inf
    while examined < len(audited) and (separated == examined or examined < _ENOUGH_ITEMS):
        rows = np.sort(shuffled[examined : examined + _ROWS])
        within, across = _extremes(similarity, codes, rows, audited)
        examined += len(rows)
        separated += int(np.count_nonzero(within > across))
        lowest, highest = min(lowest, within.min()), max(highest, across.max())
    return Separation(examined, separated, bool(lowest > highest))


def guaranteed(model: str, eta: float, tree: Agreement | None, data: Separation | None) -> bool:
    """Whether one of the paper's theorems covers a model, given a user who makes no mistakes.

    `tree` is None for local trees, and `data` if there are no similarities.
    """
    if model == "threshold":
        return data is not None and data.threshold
    if tree is None:
        return model in ("eta", "unrestricted") and data is not None and data.strict
    if model == "correlation":
        return tree.laminar and exact(eta) > Fraction(2, 3)
    return model in ("eta", "unrestricted") and tree.laminar


def _extremes(
    similarity: Similarity, codes: Ints, rows: Rows, others: Rows
) -> tuple[Floats, Floats]:
    """Each row's least similarity within its true cluster, and its greatest to any other."""
    within, across = np.full(len(rows), np.inf), np.full(len(rows), -np.inf)
    for start in range(0, len(others), _COLUMNS):
        columns = others[start : start + _COLUMNS]
        tile, same = similarity.between(rows, columns), codes[rows, None] == codes[columns]
        across = np.maximum(across, tile.max(axis=1, where=~same, initial=-np.inf))
        same &= rows[:, None] != columns
        within = np.minimum(within, tile.min(axis=1, where=same, initial=np.inf))
    return within, across
