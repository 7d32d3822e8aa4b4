"""Mean similarities between sets of items, computed without a matrix of all item pairs."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Rows
from clustermend.data.centroids import Centroids
from clustermend.data.similarity import Points, Vectors
from clustermend.models.evidence import Evidence


def mean_similarities(parts: Sequence[Rows], evidence: Evidence) -> Floats | None:
    """Return the mean similarity between each two parts, and on the diagonal within each part.

    The diagonal is NaN for a part of one item, which has no pairs. The result is None for a bare
    tree, which has no similarities. The cost is that of reading the items' features.
    """
    if evidence.similarity is None:
        return None
    sizes = np.array([len(part) for part in parts])
    totals, to_self = _summed_similarities(parts, slice(None), slice(None), evidence)
    pairs = np.outer(sizes, sizes) - np.diag(sizes)
    means: Floats = (totals - np.diag(to_self)) / np.where(pairs, pairs, np.nan)
    return means


def most_similar_parts(new_rows: Rows, parts: Sequence[Rows], evidence: Evidence) -> list[int]:
    """Return, for each new row, the index of the part with the highest mean similarity to it.

    The first part wins a tie, and is always chosen on a bare tree.
    """
    if evidence.similarity is None or len(parts) == 1:
        return [0] * len(new_rows)
    count = len(parts)
    sets = [*parts, *new_rows[:, None]]  # Each new row is a set of its own.
    totals, _ = _summed_similarities(sets, slice(count, None), slice(count), evidence)
    best: list[int] = (totals / [len(part) for part in parts]).argmax(axis=1).tolist()
    return best


def _summed_similarities(
    sets: Sequence[Rows], left: slice, right: slice, evidence: Evidence
) -> tuple[Floats, Floats]:
    """Sum the similarities between disjoint sets of rows.

    Returns:
        The total similarity of each of `sets[left]` to each of `sets[right]`, and for every set
        the total similarity of its items to themselves.
    """
    rows = np.concatenate(sets)
    order = rows.argsort()
    set_of = np.repeat(np.arange(len(sets)), [len(members) for members in sets])[order]
    membership = sparse.csr_array((np.ones(len(rows)), (set_of, np.arange(len(rows)))))
    similarity = evidence.among(rows[order])
    if isinstance(similarity, Points):
        sizes = np.array([len(members) for members in sets], float)
        means = Centroids.of(similarity.data).averaged(sparse.diags_array(1 / sizes) @ membership)
        return means[left].similarities(means[right]) * np.outer(sizes[left], sizes[right]), sizes
    data = similarity.data.astype(np.float64)
    sums = membership @ data
    if isinstance(similarity, Vectors):
        totals, to_self = sums[left] @ sums[right].T, (data * data).sum(axis=1)
    else:
        totals, to_self = sums[left] @ membership[right].T, data.diagonal()
    return totals if isinstance(totals, np.ndarray) else totals.toarray(), membership @ to_self
