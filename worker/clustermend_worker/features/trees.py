"""Choosing the builder for a collection's tree."""

from importlib.util import find_spec
from typing import Literal, TypeAlias, get_args

import numpy as np

from clustermend.data.arrays import Linkage
from clustermend.data.magnitude import check_magnitude
from clustermend.data.similarity import Scores, Similarity, Vectors
from clustermend.trees import builders
from clustermend.trees.builders import approximate
from clustermend.trees.builders.progress import Progress, silent
from clustermend_worker.errors import UserError

Builder: TypeAlias = Literal["auto", "exact", "approximate"]

DENSE_REACH, SPARSE_REACH = 200_000, 100_000
"""Up to this many vectors `auto` builds the exact tree, whose time grows with their square."""

_INSTALL = "pip install 'clustermend[approximate]'"


def build_tree(
    similarity: Similarity,
    kind: str,
    builder: Builder = "auto",
    progress: Progress = silent,
) -> tuple[Linkage, str]:
    """The global or robust tree, and a phrase that says which builder made it and why.

    `progress` hears the share of the work that is done, from 0 to 1.
    """
    if kind not in ("global", "robust"):
        raise UserError(f"a tree to build is global or robust, not {kind!r}")
    chosen, reason = choose_builder(similarity, builder)
    try:
        if type(similarity) is Vectors:  # Stored vectors may predate today's limit.
            check_magnitude(similarity.data, "dot")
    except ValueError as error:
        raise UserError(str(error)) from None
    build = builders.build if chosen == "exact" else approximate.build
    return build(similarity, kind, progress), f"{chosen} ({reason})"


def choose_builder(similarity: Similarity, builder: Builder = "auto") -> tuple[Builder, str]:
    """The builder that will run, and why. It is an error if that one is not installed."""
    if builder not in get_args(Builder):
        raise UserError(f"the builder must be auto, exact or approximate, not {builder!r}")
    n = len(similarity)
    if builder == "exact":
        return "exact", "as asked"
    if isinstance(similarity, Scores):
        return "exact", "pair scores need no approximation"
    if builder == "approximate":
        if find_spec("faiss") is None:
            raise UserError(f"the approximate builder needs Faiss: {_INSTALL}")
        if n <= approximate.EXACT_TOP:
            return "exact", f"approximation starts above {approximate.EXACT_TOP:,} items"
        return "approximate", "as asked"
    reach = DENSE_REACH if isinstance(similarity.data, np.ndarray) else SPARSE_REACH
    if n <= reach:
        return "exact", f"the default for up to {reach:,} items"
    if find_spec("faiss") is None:
        raise UserError(
            f"an exact tree of {n:,} items is slow to build, and the approximate builder needs "
            f"Faiss: {_INSTALL}, or give `load` or `rebuild` --builder exact, and wait"
        )
    return "approximate", f"the default for over {reach:,} items"
