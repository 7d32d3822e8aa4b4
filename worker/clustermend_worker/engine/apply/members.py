"""Updating a cluster's lists of members, without a Python loop over the members that stay."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from clustermend.data.arrays import Rows

_T = TypeVar("_T")

_MAX_ROWS_FOR_SETS = 200  # Up to this many rows, Python's sets are quicker than NumPy.
_MAX_SINGLE_CHANGES = 32  # Each insertion shifts the rest of a list, so more would cost too much.


class Splice(NamedTuple):
    """The difference between two lists of members, both in the order of their rows.

    Attributes:
        removed: the positions in the old list of the members that left.
        inserted: the positions in the new list of the members that joined.
    """

    removed: Sequence[int]
    inserted: Sequence[int]

    @classmethod
    def between(cls, old: Rows, new: Rows) -> "Splice":
        """Compare two ascending arrays of rows."""
        if not len(old) or not len(new):
            return cls(range(len(old)), range(len(new)))
        if len(old) + len(new) <= _MAX_ROWS_FOR_SETS:
            before, after = old.tolist(), new.tolist()
            staying = set(before).intersection(after)
            return cls(
                [at for at, row in enumerate(before) if row not in staying],
                [at for at, row in enumerate(after) if row not in staying],
            )
        # Leave out the common prefix and the common suffix, which are usually nearly all the rows.
        start = _common_prefix_length(old, new)
        end = _common_prefix_length(old[start:][::-1], new[start:][::-1])
        old, new = old[start : len(old) - end], new[start : len(new) - end]
        if not len(old) or not len(new):
            return cls(range(start, start + len(old)), range(start, start + len(new)))
        removed = start + np.flatnonzero(np.isin(old, new, invert=True))
        inserted = start + np.flatnonzero(np.isin(new, old, invert=True))
        return cls(removed.tolist(), inserted.tolist())

    def apply(self, old: Sequence[_T], newcomers: Sequence[_T]) -> list[_T]:
        """Return the new list, given the old one and the entries of the members that joined."""
        if len(self.removed) == len(old):  # No member stays.
            return list(newcomers)
        if len(self.removed) + len(self.inserted) <= _MAX_SINGLE_CHANGES:
            new = list(old)
            for at in reversed(self.removed):
                del new[at]
            for at, entry in zip(self.inserted, newcomers, strict=True):
                new.insert(at, entry)
            return new
        size = len(old) - len(self.removed) + len(self.inserted)
        removed, inserted = set(self.removed), dict(zip(self.inserted, newcomers, strict=True))
        staying = (entry for at, entry in enumerate(old) if at not in removed)
        return [inserted[at] if at in inserted else next(staying) for at in range(size)]


def _common_prefix_length(a: Rows, b: Rows) -> int:
    length = min(len(a), len(b))
    differs = a[:length] != b[:length]
    return int(differs.argmax()) if differs.any() else length
