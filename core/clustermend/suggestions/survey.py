"""The first look at a whole collection: links, a scale, and the clusters to examine first."""

from collections.abc import Sequence
from importlib.util import find_spec
from math import log
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from clustermend.data.arrays import Floats, Ints
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Points, Similarity, Vectors
from clustermend.suggestions.source import LINKS, NOBODY, Links
from clustermend.trees.builders import regions
from clustermend.trees.builders.neighbours import nearest
from clustermend.trees.builders.products import shared_columns
from clustermend.trees.builders.progress import Progress, silent

_EXACT_ITEMS = 20_000
_SAMPLE, _KNOTS = 400, 48
_ROUGH_SLOPE = 12


class Scale(NamedTuple):
    """Turns similarities of any kind into *closeness*, so that one ranker suits all.

    That is a similarity's rank among those that the collection has, from 0 to 1, less the rank at
    which its clusters usually end. `strangers` and `mates` are the usual similarities of items at
    random, and of those in one cluster.
    """

    similarities: Sequence[float]
    closeness: Sequence[float]
    strangers: float
    mates: float

    def __call__(self, values: Floats) -> Floats:
        return np.asarray(np.interp(values, self.similarities, self.closeness))

    def contrast(self, similarity: float, withins: Sequence[float]) -> tuple[float, float]:
        """How a similarity compares with those within clusters. Ranks would hide a wide gap.

        The first is its way from strangers to those,
        and the second the ratio of the distances (log).
        """
        usual, top = (self.mates + sum(withins)) / (1 + len(withins)), self.similarities[-1]
        least = (top - self.mates) / 5 + abs(top - self.strangers) / 1000 + 1e-12
        way = (similarity - self.strangers) / max(usual - self.strangers, least)
        ratio = (max(top - similarity, 0) + least) / (max(top - usual, 0) + least)
        return min(max(way, 0), 1.5) - 1, min(max(log(ratio), -2), 3) / 2


class Survey(NamedTuple):
    """`priorities` has a rough guess, for each cluster, of the wrong pairs to be found there."""

    links: Links
    scale: Scale
    priorities: Floats


def survey(similarity: Similarity, labels: Ints, progress: Progress = silent) -> Survey:
    """`labels` numbers the clusters from 0."""
    links = _links(similarity, progress)
    is_inside = (labels[links.rows] == labels[:, None]) & (links.rows != NOBODY)
    is_outside = ~is_inside & (links.rows != NOBODY)
    scale, sizes = _scale(similarity, labels, links, is_outside), np.bincount(labels)
    closeness = scale(links.similarity).astype(np.float32)
    stakes = 2.0 * sizes[labels, None] * sizes[labels[links.rows]] * is_outside
    merging = (expit(_ROUGH_SLOPE * closeness) * stakes).max(axis=1)
    # An item with no link to its own cluster is no closer to it than its last link.
    hold = np.maximum(closeness[:, -1], closeness.max(axis=1, where=is_inside, initial=-1))
    splitting = expit(-_ROUGH_SLOPE * hold) * (sizes[labels] ** 2 // 2)
    np.maximum.at(priorities := np.zeros(len(sizes)), labels, np.maximum(merging, splitting))
    return Survey(links, scale, priorities)


def _links(similarity: Similarity, progress: Progress) -> Links:
    source, search = similarity, nearest
    if isinstance(similarity, Vectors):
        data = Centroids.of(similarity.data) if isinstance(similarity, Points) else similarity.data
        source = Vectors(shared_columns(data))
        if len(similarity) > _EXACT_ITEMS and find_spec("faiss"):
            search = regions.search
    rows, values = search(source, LINKS, progress)
    is_found = np.isfinite(values)
    values = np.where(is_found, values, values.min(where=is_found, initial=0))
    return Links(np.where(is_found, rows, NOBODY).astype(np.int32), values.astype(np.float32))


def _scale(similarity: Similarity, labels: Ints, links: Links, is_outside: Ints) -> Scale:
    """A third each of its sample is links, pairs within clusters, and pairs at random."""
    random = np.random.default_rng(0)
    order = np.lexsort((random.random(len(labels)), labels))
    starts = random.permutation(np.flatnonzero(np.diff(labels[order]) == 0))[:_SAMPLE]
    anybody = random.integers(len(labels), size=_SAMPLE)
    ends = np.concatenate([order[starts], order[starts + 1], anybody])
    rows, at = np.unique(ends, return_inverse=True)
    scores = similarity.take(rows).matrix()
    left, right, others = np.split(at, [len(starts), 2 * len(starts)])
    within = scores[left, right]
    strangers = scores[others[1:], others[:-1]][others[1:] != others[:-1]]
    linked = links.similarity[anybody][links.rows[anybody] != NOBODY]
    steps = (np.arange(_KNOTS) + 0.5) / _KNOTS
    kinds = [np.quantile(some, steps) for some in (within, strangers, linked) if len(some)] or [[0]]
    knots, counts = np.unique(np.concatenate(kinds), return_counts=True)
    ranks = (counts.cumsum() - counts / 2) / counts.sum()
    rivals = links.similarity[anybody].max(axis=1, where=is_outside[anybody] > 0, initial=-np.inf)
    sides = (some for some in (within, rivals[np.isfinite(rivals)]) if len(some))
    level = np.mean([np.interp(some, knots, ranks).mean() for some in sides] or [0.5])
    mates = next((np.median(some) for some in (within, linked) if len(some)), knots[-1])
    usual = float(strangers.mean() if len(strangers) else knots[0]), float(mates)
    return Scale(knots.tolist(), (ranks - level).tolist(), *usual)
