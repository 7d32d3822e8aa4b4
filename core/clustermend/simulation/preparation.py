"""The paper's preparation of an experiment: prune outliers, then perturb the true clustering."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints, Rows
from clustermend.data.centroids import Centroids
from clustermend.data.labels import encode, rows_by_code
from clustermend.data.similarity import Points, Similarity, Vectors, prepare


def perturb(truth: Iterable[Hashable], keep: float = 0.5, seed: int = 0) -> Ints:
    """Return a starting clustering with random errors, as a cluster number for each row.

    An item stays in its true cluster with probability `keep`, and otherwise goes to one of the
    other clusters, chosen uniformly. An item whose truth is None gets a cluster of its own.
    """
    if not 0 <= keep <= 1:
        raise ValueError(f"keep is a probability, from 0 to 1, not {keep}")
    names, codes = encode(truth)
    audited = codes != (names.index(None) if None in names else -1)
    distinct, labels = np.unique(codes[audited], return_inverse=True)
    k = len(distinct)
    if k > 1:
        random = np.random.default_rng(seed)
        is_moved = random.random(len(labels)) >= keep
        offsets = random.integers(1, k, len(labels))
        labels = np.where(is_moved, (labels + offsets) % k, labels)
    codes[audited] = labels
    codes[~audited] = k + np.arange(len(codes) - len(labels))
    return codes


def prune(data: Any, truth: Iterable[Hashable], outliers: int, similarity: str = "cosine") -> Rows:
    """Drop `outliers` items from each true cluster, and return the other rows in ascending order.

    Outliers are dropped one at a time. Each is the item with the lowest total similarity to the
    rest of its true cluster, or the first such item in a tie. A true cluster always keeps one item,
    and items whose truth is None all stay.
    """
    if outliers < 0:
        raise ValueError(f"the number of outliers to prune must be at least 0, not {outliers}")
    prepared = prepare(data, similarity)
    names, codes = encode(truth)
    if len(prepared) != len(codes):
        raise ValueError(f"data has {len(prepared)} rows but there are {len(codes)} true labels")
    kept = np.ones(len(codes), bool)
    for name, rows in zip(names, rows_by_code(codes), strict=True):
        if name is None:
            continue
        for _ in range(min(outliers, len(rows) - 1)):
            remaining = rows[kept[rows]]
            outlier = remaining[_similarity_to_the_rest(prepared.take(remaining)).argmin()]
            kept[outlier] = False
    return np.flatnonzero(kept)


def _similarity_to_the_rest(similarity: Similarity) -> Floats:
    """Return a score that ranks the items by their total similarity to all the others."""
    data = similarity.data.astype(np.float64, copy=False)
    if isinstance(similarity, Points):
        # The nearer a point is to the mean of all, the nearer it is to the rest in total.
        points = Centroids.of(data)
        mean = points.averaged(sparse.csr_array(np.full((1, len(similarity)), 1 / len(similarity))))
        sums = points.similarities(mean)[:, 0] - 1
    elif isinstance(similarity, Vectors):
        sums = data @ data.sum(axis=0) - (data * data).sum(axis=1)
    else:
        sums = data.sum(axis=1) - data.diagonal()
    # Round the sums, so that those which differ only by the order of their terms tie.
    return np.asarray(sums / (abs(sums).max() or 1)).round(12)
