"""The survey: one pass over a whole collection, which comes before any suggestion.

It links each item to its nearest neighbours, calibrates a `Scale` for the collection's
similarities, and estimates which clusters are worth examining first.
"""

from collections.abc import Sequence
from importlib.util import find_spec
from math import log
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from clustermend.data.arrays import Floats, Ints, Mask
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Points, Similarity, Vectors
from clustermend.suggestions.source import LINKS_PER_ITEM, NO_ROW, Links
from clustermend.trees.builders import regions
from clustermend.trees.builders.neighbours import exact_neighbours
from clustermend.trees.builders.products import shared_columns
from clustermend.trees.builders.progress import Progress, silent

# Finding exact neighbours takes quadratic time. More vectors than this get approximate ones, if
# faiss is installed.
_MAX_EXACT_ITEMS = 20_000
# The scale is calibrated on this many random items and this many pairs within clusters, so that its
# cost does not grow with the collection.
_SCALE_SAMPLE_SIZE = 400
# Each kind of sampled pair gives the scale this many quantiles, so that all kinds count equally.
_QUANTILES_PER_KIND = 48
# The slope of the logistic curve that turns one link's closeness into a rough chance of a yes.
_ROUGH_CHANCE_SLOPE = 12


class Scale(NamedTuple):
    """A map from similarities of any measure to *closeness*, so that one ranker suits all of them.

    Closeness is a similarity's rank among the collection's similarities, from 0 to 1, minus the
    rank at which its clusters usually end. It is therefore positive for a typical pair in one
    cluster. The order of the fields is stored.

    Attributes:
        similarities, closeness: the points of the map, ascending. It is linear between them.
        random_similarity: the mean similarity of two random items.
        within_similarity: the median similarity of two items in one cluster.
    """

    similarities: Sequence[float]
    closeness: Sequence[float]
    random_similarity: float
    within_similarity: float

    def __call__(self, values: Floats) -> Floats:
        """Return the closeness of each similarity."""
        return np.asarray(np.interp(values, self.similarities, self.closeness))

    def contrast(self, similarity: float, means_within: Sequence[float]) -> tuple[float, float]:
        """Compare the similarity between two sides with the usual similarity within a cluster.

        This uses raw similarities, because ranks would hide a wide gap. The usual similarity is the
        average of the collection's own and of `means_within`, which are those of the sides.

        Returns:
            Two clipped signals, both 0 at the usual similarity. The first is linear, and is -1 at
            the similarity of random items. The second is half the logarithm of a ratio of
            distances, where a distance is how far a similarity lies below the top of the scale.
        """
        usual = (self.within_similarity + sum(means_within)) / (1 + len(means_within))
        top = self.similarities[-1]
        # This keeps both divisions stable where the similarities are nearly equal.
        floor = (
            (top - self.within_similarity) / 5 + abs(top - self.random_similarity) / 1000 + 1e-12
        )
        position = (similarity - self.random_similarity) / max(
            usual - self.random_similarity, floor
        )
        distance_ratio = (max(top - similarity, 0) + floor) / (max(top - usual, 0) + floor)
        return min(max(position, 0), 1.5) - 1, min(max(log(distance_ratio), -2), 3) / 2


class Survey(NamedTuple):
    """The result of a survey.

    Attributes:
        priorities: for each cluster, a rough estimate of the wrong pairs that examining it finds.
    """

    links: Links
    scale: Scale
    priorities: Floats


def survey(similarity: Similarity, labels: Ints, progress: Progress = silent) -> Survey:
    """Survey a collection. `labels` has each item's cluster, numbered from 0."""
    links = _find_links(similarity, progress)
    is_inside = (labels[links.rows] == labels[:, None]) & (links.rows != NO_ROW)
    is_outside = ~is_inside & (links.rows != NO_ROW)
    scale = _calibrate_scale(similarity, labels, links, is_outside)
    closeness = scale(links.similarity).astype(np.float32)
    sizes = np.bincount(labels)

    # A close link to another cluster speaks for a merge.
    merge_stakes = 2.0 * sizes[labels, None] * sizes[labels[links.rows]] * is_outside
    merge_gain = (expit(_ROUGH_CHANCE_SLOPE * closeness) * merge_stakes).max(axis=1)

    # An item that is far from its own cluster speaks for a split. If it has no link to that
    # cluster, it is no closer to the cluster than its last link is.
    best_inside = closeness.max(axis=1, where=is_inside, initial=-1)
    attachment = np.maximum(closeness[:, -1], best_inside)
    split_gain = expit(-_ROUGH_CHANCE_SLOPE * attachment) * (sizes[labels] ** 2 // 2)

    priorities = np.zeros(len(sizes))
    np.maximum.at(priorities, labels, np.maximum(merge_gain, split_gain))
    return Survey(links, scale, priorities)


def _find_links(similarity: Similarity, progress: Progress) -> Links:
    """Link every item to the items that are most similar to it."""
    source = similarity
    search = exact_neighbours
    if isinstance(similarity, Vectors):
        data = Centroids.of(similarity.data) if isinstance(similarity, Points) else similarity.data
        source = Vectors(shared_columns(data))
        if len(similarity) > _MAX_EXACT_ITEMS and find_spec("faiss"):
            search = regions.search
    rows, values = search(source, LINKS_PER_ITEM, progress)
    is_found = np.isfinite(values)
    values = np.where(is_found, values, values.min(where=is_found, initial=0))
    return Links(np.where(is_found, rows, NO_ROW).astype(np.int32), values.astype(np.float32))


def _calibrate_scale(similarity: Similarity, labels: Ints, links: Links, is_outside: Mask) -> Scale:
    """Build a scale on which pairs within clusters, random pairs and links each count a third."""
    within, at_random, random_rows = _sample_pairs(similarity, labels)
    link_similarity = links.similarity[random_rows]
    linked = link_similarity[links.rows[random_rows] != NO_ROW]

    # Pool the quantiles of the three kinds of pair, and rank each value in the pool.
    steps = (np.arange(_QUANTILES_PER_KIND) + 0.5) / _QUANTILES_PER_KIND
    quantiles = [np.quantile(kind, steps) for kind in (within, at_random, linked) if len(kind)]
    points, counts = np.unique(np.concatenate(quantiles or [[0]]), return_counts=True)
    ranks = (counts.cumsum() - counts / 2) / counts.sum()

    # Clusters usually end midway between the pairs within them and the best links that leave them.
    best_outside = link_similarity.max(axis=1, where=is_outside[random_rows], initial=-np.inf)
    best_outside = best_outside[np.isfinite(best_outside)]
    mean_ranks = [
        np.interp(kind, points, ranks).mean() for kind in (within, best_outside) if len(kind)
    ]
    boundary_rank = np.mean(mean_ranks or [0.5])

    # If every cluster is a single item, the links stand in for the pairs within clusters.
    usual_within = next((np.median(kind) for kind in (within, linked) if len(kind)), points[-1])
    return Scale(
        similarities=points.tolist(),
        closeness=(ranks - boundary_rank).tolist(),
        random_similarity=float(at_random.mean() if len(at_random) else points[0]),
        within_similarity=float(usual_within),
    )


def _sample_pairs(similarity: Similarity, labels: Ints) -> tuple[Floats, Floats, Ints]:
    """Sample the similarities of pairs within clusters, and of random pairs.

    Returns both samples, and the rows that the random pairs were made from.
    """
    random = np.random.default_rng(0)
    # With the rows shuffled within each cluster, two adjacent rows of a cluster are a random pair.
    order = np.lexsort((random.random(len(labels)), labels))
    starts = random.permutation(np.flatnonzero(np.diff(labels[order]) == 0))[:_SCALE_SAMPLE_SIZE]
    random_rows = random.integers(len(labels), size=_SCALE_SAMPLE_SIZE)
    sampled = np.concatenate([order[starts], order[starts + 1], random_rows])
    rows, positions = np.unique(sampled, return_inverse=True)
    scores = similarity.take(rows).matrix()
    left, right, others = np.split(positions, [len(starts), 2 * len(starts)])
    at_random = scores[others[1:], others[:-1]][others[1:] != others[:-1]]
    return scores[left, right], at_random, random_rows
