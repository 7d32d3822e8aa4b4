"""Tree builders."""

from typing import Any

import numpy as np
from scipy.cluster import hierarchy

from clustermend.arrays import Linkage
from clustermend.similarity import Similarity, prepare


def linkage(data: Any, similarity: str = "cosine") -> Linkage:
    """The average-linkage tree as a SciPy linkage matrix, with heights 1 - similarity."""
    return average_linkage(prepare(data, similarity))


def average_linkage(similarity: Similarity) -> Linkage:
    """The exact average-linkage tree."""
    if len(similarity) < 2:
        return np.empty((0, 4))
    scores = similarity.matrix()[np.triu_indices(len(similarity), 1)]
    top = scores.max()
    tree = hierarchy.linkage(top - scores, "average")
    tree[:, 2] += 1 - top
    return tree


def build(similarity: Similarity, kind: str = "global") -> Linkage:
    """The tree of the given kind."""
    if kind != "global":
        raise ValueError(f"there is no builder for a {kind!r} tree")
    return average_linkage(similarity)
