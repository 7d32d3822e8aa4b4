"""How the paper prepares an experiment: prune outliers, then spoil the true clustering."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints, Rows
from clustermend.data.centroids import Centroids
from clustermend.data.labels import encode, rows_by_code
from clustermend.data.similarity import Points, Similarity, Vectors, prepare


def perturb(truth: Iterable[Hashable], keep: float = 0.5, seed: int = 0) -> Ints:
    """A starting clustering, as a cluster number for each row.

    An item stays in its true cluster with probability `keep`, and otherwise goes to one of the
    others, chosen uniformly. An item whose truth is None gets a cluster of its own.
    """
    if not 0 <= keep <= 1:
        raise ValueError(f"keep is a probability, from 0 to 1, not {keep}")
    names, codes = encode(truth)
    audited = codes != (names.index(None) if None in names else -1)
    distinct, labels = np.unique(codes[audited], return_inverse=True)
    if (k := len(distinct)) > 1:
        random = np.random.default_rng(seed)
        strays = random.random(len(labels)) >= keep
        labels = (labels + strays * random.integers(1, k, len(labels))) % k
    codes[audited], codes[~audited] = labels, k + np.arange(len(codes) - len(labels))
    return codes


def prune(data: Any, truth: Iterable[Hashable], outliers: int, similarity: str = "cosine") -> Rows:
    """The ascending rows left after each true cluster has lost `outliers` items, one by one.

    The outlier is the item least similar, in sum, to the rest of its true cluster; on a tie, the
    first. A true cluster keeps its last item, and items whose truth is None all stay.
    """
    if outliers < 0:
        raise ValueError(f"the number of outliers to prune is at least 0, not {outliers}")
    prepared, (names, codes) = prepare(data, similarity), encode(truth)
    if len(prepared) != len(codes):
        raise ValueError(f"data has {len(prepared)} rows but there are {len(codes)} true labels")
    kept = np.ones(len(codes), bool)
    for name, rows in zip(names, rows_by_code(codes), strict=True):
        for _ in range(0 if name is None else min(outliers, len(rows) - 1)):
            left = rows[kept[rows]]
            kept[left[_similarity_to_the_rest(prepared.take(left)).argmin()]] = False
    return np.flatnonzero(kept)


def _similarity_to_the_rest(similarity: Similarity) -> Floats:
    data = similarity.data.astype(np.float64, copy=False)
    if isinstance(similarity, Points):  # The nearer to their mean, the nearer to the rest.
        points = Centroids.of(data)
        mean = points.averaged(sparse.csr_array(np.full((1, len(similarity)), 1 / len(similarity))))
        sums = points.similarities(mean)[:, 0] - 1
    elif isinstance(similarity, Vectors):
        sums = data @ data.sum(axis=0) - (data * data).sum(axis=1)
    else:
        sums = data.sum(axis=1) - data.diagonal()
    # Rounded, so that sums which differ only by the order of their terms tie.
    return np.asarray(sums / (abs(sums).max() or 1)).round(12)
