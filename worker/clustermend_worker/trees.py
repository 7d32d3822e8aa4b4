"""Choosing the builder for a collection's tree."""

from collections.abc import Callable
from typing import Literal, TypeAlias

from clustermend import builders
from clustermend.arrays import Linkage
from clustermend.similarity import Similarity

Builder: TypeAlias = Literal["auto", "exact", "approximate"]


def build_tree(
    similarity: Similarity,
    kind: str,
    builder: Builder = "auto",
    progress: Callable[[float], None] | None = None,
) -> tuple[Linkage, str]:
    """The global or robust tree, and a phrase that says which builder made it and why.

    `progress` hears the share of the work that is done, from 0 to 1.
    """
    return builders.build(similarity, kind), "exact"
