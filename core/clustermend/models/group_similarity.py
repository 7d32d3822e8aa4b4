"""How alike some sets of items are."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Rows
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Points, Vectors
from clustermend.models.evidence import Evidence


def mean_similarities(parts: Sequence[Rows], evidence: Evidence) -> Floats | None:
    """The mean similarity between each two parts, and on the diagonal within each.

    A part of one item has no pairs, which gives NaN. A bare tree has no similarities: None.
    The cost is that of reading the features; no matrix over the items is formed.
    """
    if evidence.similarity is None:
        return None
    sizes = np.array([len(part) for part in parts])
    totals, own = _sums(parts, slice(None), slice(None), evidence)
    pairs = np.outer(sizes, sizes) - np.diag(sizes)
    means: Floats = (totals - np.diag(own)) / np.where(pairs, pairs, np.nan)
    return means


def most_alike(newcomers: Rows, parts: Sequence[Rows], evidence: Evidence) -> list[int]:
    """For each newcomer, the part with the highest mean similarity; the first in a tie."""
    if evidence.similarity is None or len(parts) == 1:
        return [0] * len(newcomers)
    count = len(parts)
    totals, _ = _sums([*parts, *newcomers[:, None]], slice(count, None), slice(count), evidence)
    best: list[int] = (totals / [len(part) for part in parts]).argmax(axis=1).tolist()
    return best


def _sums(
    sets: Sequence[Rows], left: slice, right: slice, evidence: Evidence
) -> tuple[Floats, Floats]:
    """The summed similarity of some disjoint sets to others, and in each of items to themselves."""
    rows = np.concatenate(sets)
    order = rows.argsort()
    set_of = np.repeat(np.arange(len(sets)), [len(some) for some in sets])[order]
    membership = sparse.csr_array((np.ones(len(rows)), (set_of, np.arange(len(rows)))))
    similarity = evidence.among(rows[order])
    if isinstance(similarity, Points):
        sizes = np.array([len(some) for some in sets], float)
        means = Centroids.of(similarity.data).averaged(sparse.diags_array(1 / sizes) @ membership)
        return means[left].similarities(means[right]) * np.outer(sizes[left], sizes[right]), sizes
    data = similarity.data.astype(np.float64)
    sums = membership @ data
    if isinstance(similarity, Vectors):
        totals, own = sums[left] @ sums[right].T, (data * data).sum(axis=1)
    else:
        totals, own = sums[left] @ membership[right].T, data.diagonal()
    return totals if isinstance(totals, np.ndarray) else totals.toarray(), membership @ own
