"""How alike the parts of a proposed edit are."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from clustermend.arrays import Floats, Rows
from clustermend.evidence import Evidence
from clustermend.similarity import Vectors


def mean_similarities(parts: Sequence[Rows], evidence: Evidence) -> Floats | None:
    """The mean similarity between each two parts, and on the diagonal within each.

    A part of one item has no pairs, which gives NaN. A bare tree has no similarities: None.
    The cost is that of reading the features; no matrix over the items is formed.
    """
    if evidence.similarity is None:
        return None
    sizes = np.array([len(part) for part in parts])
    rows = np.concatenate(parts)
    order = rows.argsort()
    part_of = np.repeat(np.arange(len(parts)), sizes)[order]
    membership = sparse.csr_array((np.ones(len(rows)), (part_of, np.arange(len(rows)))))
    similarity = evidence.among(rows[order])
    data = similarity.data.astype(np.float64)
    sums = membership @ data
    if isinstance(similarity, Vectors):
        totals, own = sums @ sums.T, (data * data).sum(axis=1)
    else:
        totals, own = sums @ membership.T, data.diagonal()
    totals = totals if isinstance(totals, np.ndarray) else totals.toarray()
    pairs = np.outer(sizes, sizes) - np.diag(sizes)
    means: Floats = (totals - np.diag(membership @ own)) / np.where(pairs, pairs, np.nan)
    return means
