"""The algorithms that build average-linkage (UPGMA) trees. This module has the entry points.

No builder holds an n × n matrix for a large input, unless the input is such a matrix itself.
Start with `forest`, which explains reducibility, the property that all the builders rest on.

There are three builders:

- `exact` picks a method by the input: `small` for a few items, `dense` for a dense matrix of
  scores, `graph` for sparse scores, and `vectors` for dense or sparse vectors.
- `approximate` builds the tree of very many vectors from the approximate neighbours that `regions`
  finds.
- `robust` first gathers the items into small blobs, and then calls one of the other two.

`vectors` works in rounds, whose steps are in `neighbours`, `ordering`, `pairing`, `sweep` and
`hubs`. The other modules are shared tools: `points` adapts Euclidean data, `products` multiplies
blocks of vectors, `tasks` runs work in parallel, and `progress` reports on it.

A *join* unites two clusters in the tree. (A *merge* is a user's report, or the edit for one.)
"""

from typing import Any

from clustermend.data.arrays import Linkage
from clustermend.data.similarity import Similarity, prepare
from clustermend.trees.builders.exact import exact_linkage
from clustermend.trees.builders.neighbours import Search, exact_neighbours
from clustermend.trees.builders.points import run_builder
from clustermend.trees.builders.progress import Progress, silent
from clustermend.trees.builders.robust import Linker, robust_linkage


def linkage(data: Any, similarity: str = "cosine") -> Linkage:
    """Build the exact average-linkage tree, as a SciPy linkage matrix with heights 1 - similarity.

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
    """Build the exact average-linkage tree of data that is already prepared."""
    return run_builder(exact_linkage, similarity)


def build(
    similarity: Similarity,
    kind: str = "global",
    progress: Progress = silent,
    search: Search = exact_neighbours,
    link: Linker = exact_linkage,
) -> Linkage:
    """Build a tree of all items.

    Args:
        similarity: the prepared data.
        kind: "global" for plain average linkage, or "robust".
        progress: is called with the fraction of the work that is done.
        search: the neighbour search that a robust tree uses. The default is exact.
        link: the average-linkage algorithm. The default is exact.
    """
    if kind not in ("global", "robust"):
        raise ValueError(f"a tree to build is global or robust, not {kind!r}")

    def builder(source: Similarity) -> Linkage:
        if kind == "robust":
            return robust_linkage(source, progress, search, link)
        return link(source, None, progress)

    tree = run_builder(builder, similarity)
    progress(1)
    return tree
