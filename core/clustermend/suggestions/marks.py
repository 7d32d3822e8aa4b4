"""Digests of what has been answered, so that it is not asked again, nor its opposite.

A "no" needs none, as it is a decision.
"""

from collections.abc import Sequence
from hashlib import blake2b
from typing import Literal, TypeAlias

from clustermend.data.arrays import Rows

Meaning: TypeAlias = Literal["split", "merged", "parted", "joined"]
"""A cluster was split; two were merged; two are the halves of a split; one was merged with more."""


def mark(meaning: Meaning, *clusters: Rows) -> int:
    digest = blake2b(meaning.encode(), digest_size=6)
    for rows in sorted(clusters, key=lambda rows: rows.item(0)):
        digest.update(rows.astype("<i4").tobytes() + b"\xff" * 4)
    return int.from_bytes(digest.digest())


def marks_of(kind: str, before: Sequence[Rows], after: Sequence[Rows]) -> list[int]:
    """Those of a "yes"."""
    if kind == "split":
        return [mark("split", *before), *[mark("parted", *after)] * (len(after) == 2)]
    return [mark("merged", *before), *(mark("joined", rows) for rows in before)]
