"""Fingerprints of accepted suggestions, so that neither they nor their opposites are suggested.

A fingerprint is a hash of what happened and of the exact members that it happened to. It stops
matching once those members change. A rejected suggestion needs no fingerprint, because a "no" is
stored as a decision.
"""

from collections.abc import Sequence
from hashlib import blake2b
from typing import Literal, TypeAlias

from clustermend.data.arrays import Rows

Outcome: TypeAlias = Literal["split", "merged", "parted", "joined"]
"""What happened to the groups in a fingerprint. These words are hashed, so they must not change.

- split: this cluster was split, so do not suggest the split again.
- merged: these clusters were merged, so do not suggest the merge again.
- parted: these two clusters are the halves of a split, so do not suggest merging them.
- joined: this cluster was merged with another, so do not suggest splitting it off.
"""


def fingerprint(outcome: Outcome, *groups: Rows) -> int:
    """Return a hash of an outcome and of groups of ascending rows. The groups' order is ignored."""
    digest = blake2b(outcome.encode(), digest_size=6)
    for rows in sorted(groups, key=lambda rows: rows.item(0)):
        digest.update(rows.astype("<i4").tobytes() + b"\xff" * 4)
    return int.from_bytes(digest.digest())


def fingerprints_of_edit(kind: str, before: Sequence[Rows], after: Sequence[Rows]) -> list[int]:
    """Return the fingerprints of a split or a merge, given the clusters before and after it."""
    if kind != "split":
        return [fingerprint("merged", *before), *(fingerprint("joined", rows) for rows in before)]
    if len(after) == 2:
        return [fingerprint("split", *before), fingerprint("parted", *after)]
    return [fingerprint("split", *before)]
