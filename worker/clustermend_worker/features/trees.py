"""Building a collection's tree, with a choice between the exact and the approximate builder."""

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

# These are the most dense and sparse vectors for which `auto` builds the exact tree. The time for
# an exact tree grows with the square of the number of items.
MAX_EXACT_DENSE = 200_000
MAX_EXACT_SPARSE = 100_000

_INSTALL_FAISS = "pip install 'clustermend[approximate]'"


def build_tree(
    similarity: Similarity,
    kind: str,
    builder: Builder = "auto",
    progress: Progress = silent,
) -> tuple[Linkage, str]:
    """Build a tree, and return it with a phrase that says which builder was used and why.

    Args:
        kind: "global" or "robust".
        progress: called with the fraction of the work that is done, from 0 to 1.
    """
    if kind not in ("global", "robust"):
        raise UserError(f"a tree to build is global or robust, not {kind!r}")
    chosen, reason = choose_builder(similarity, builder)
    try:
        # Vectors stored by an earlier release may exceed the limit on magnitude.
        if type(similarity) is Vectors:
            check_magnitude(similarity.data, "dot")
    except ValueError as error:
        raise UserError(str(error)) from None
    build = builders.build if chosen == "exact" else approximate.build
    return build(similarity, kind, progress), f"{chosen} ({reason})"


def choose_builder(similarity: Similarity, builder: Builder = "auto") -> tuple[Builder, str]:
    """Return "exact" or "approximate" and the reason. Raise `UserError` if Faiss is missing."""
    if builder not in get_args(Builder):
        raise UserError(f"the builder must be auto, exact or approximate, not {builder!r}")
    item_count = len(similarity)
    if builder == "exact":
        return "exact", "as asked"
    if isinstance(similarity, Scores):
        return "exact", "pair scores need no approximation"
    if builder == "approximate":
        if find_spec("faiss") is None:
            raise UserError(f"the approximate builder needs Faiss: {_INSTALL_FAISS}")
        if item_count <= approximate.MAX_EXACT_CLUSTERS:
            return "exact", f"approximation starts above {approximate.MAX_EXACT_CLUSTERS:,} items"
        return "approximate", "as asked"
    max_exact = MAX_EXACT_DENSE if isinstance(similarity.data, np.ndarray) else MAX_EXACT_SPARSE
    if item_count <= max_exact:
        return "exact", f"the default for up to {max_exact:,} items"
    if find_spec("faiss") is None:
        raise UserError(
            f"an exact tree of {item_count:,} items is slow to build, and the approximate builder "
            f"needs Faiss: {_INSTALL_FAISS}, or give `load` or `rebuild` --builder exact, and wait"
        )
    return "approximate", f"the default for over {max_exact:,} items"
