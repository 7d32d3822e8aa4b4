"""Tree builders. None holds an n × n matrix of a large input that did not come as one."""

from typing import Any

from clustermend.data.arrays import Linkage
from clustermend.data.similarity import Similarity, prepare
from clustermend.trees.builders.exact import exact_linkage
from clustermend.trees.builders.neighbours import Search, nearest
from clustermend.trees.builders.points import built_by
from clustermend.trees.builders.progress import Progress, silent
from clustermend.trees.builders.robust import Linker, robust_linkage


def linkage(data: Any, similarity: str = "cosine") -> Linkage:
    """The exact average-linkage tree as a SciPy linkage matrix, with heights 1 - similarity.

    Args:
        data: a dense or sparse matrix, (n, d) or for precomputed similarities (n, n). A pair
            that is absent from a sparse precomputed matrix counts as 0.
        similarity: "cosine", "dot", "precomputed", or "euclidean" for 1 - the squared distance.

    Memory is proportional to `data`. Vectors take O(n²d) time. Ties break the same way on every
    run. A similarity above 1 gives a negative height.

    >>> linkage([[1, 0], [0, 1], [3, 4]]).round(2).tolist()
    [[1.0, 2.0, 0.2, 2.0], [0.0, 3.0, 0.7, 3.0]]
    """
    return average_linkage(prepare(data, similarity))


def average_linkage(similarity: Similarity) -> Linkage:
    """The exact average-linkage tree."""
    return built_by(exact_linkage, similarity)


def build(
    similarity: Similarity,
    kind: str = "global",
    progress: Progress = silent,
    search: Search = nearest,
    link: Linker = exact_linkage,
) -> Linkage:
    """The global or the robust tree, by default exact."""
    if kind not in ("global", "robust"):
        raise ValueError(f"a tree to build is global or robust, not {kind!r}")
    if kind == "robust":
        tree = built_by(lambda source: robust_linkage(source, progress, search, link), similarity)
    else:
        tree = built_by(lambda source: link(source, None, progress), similarity)
    progress(1)
    return tree
