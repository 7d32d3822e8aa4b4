"""A cluster's lists after an edit. One item's coming or going must not loop over all the others."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from clustermend.data.arrays import Rows

_T = TypeVar("_T")

_SHORT = 200  # Up to this length Python's sets are quicker than NumPy.
_FEW = 32  # An insertion shifts the rest of a list, so more than these would cost too much.


class Splice(NamedTuple):
    """Where the members that left stood in the old list, and where those that came stand now."""

    gone: Sequence[int]
    come: Sequence[int]

    @classmethod
    def between(cls, old: Rows, new: Rows) -> "Splice":
        """Both are ascending."""
        if not len(old) or not len(new):
            return cls(range(len(old)), range(len(new)))
        if len(old) + len(new) <= _SHORT:
            before, after = old.tolist(), new.tolist()
            stay = set(before).intersection(after)
            return cls(
                [at for at, row in enumerate(before) if row not in stay],
                [at for at, row in enumerate(after) if row not in stay],
            )
        # Leave out the start and the end that they share, which is usually nearly all.
        start = _shared_start(old, new)
        end = _shared_start(old[start:][::-1], new[start:][::-1])
        old, new = old[start : len(old) - end], new[start : len(new) - end]
        if not len(old) or not len(new):
            return cls(range(start, start + len(old)), range(start, start + len(new)))
        gone, come = (np.isin(a, b, invert=True).nonzero()[0] for a, b in ((old, new), (new, old)))
        return cls((start + gone).tolist(), (start + come).tolist())

    def of(self, old: list[_T], newcomers: list[_T]) -> list[_T]:
        """The new list, from the old one and the entries of those that came."""
        if not old:
            return newcomers.copy()
        if len(self.gone) + len(self.come) <= _FEW:
            new = old.copy()
            for at in reversed(self.gone):
                del new[at]
            for at, entry in zip(self.come, newcomers, strict=True):
                new.insert(at, entry)
            return new
        gone, come = set(self.gone), dict(zip(self.come, newcomers, strict=True))
        stay = (entry for at, entry in enumerate(old) if at not in gone)
        size = len(old) - len(gone) + len(come)
        return [come[at] if at in come else next(stay) for at in range(size)]


def _shared_start(a: Rows, b: Rows) -> int:
    length = min(len(a), len(b))
    differs = a[:length] != b[:length]
    return int(differs.argmax()) if differs.any() else length
