"""What an edit takes and gives: groups of items, without ids."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from clustermend.data.arrays import Ints, Mask, Rows

Memory: TypeAlias = NDArray[np.int64]
"""What a model remembers of a group's items, (m, MEMORY_WIDTH). A row of zeros is nothing."""

MEMORY_WIDTH = 3


@dataclass(slots=True, eq=False)
class Group:
    """A cluster's contents. Its arrays are shared freely, so nothing writes to them.

    Attributes:
        rows: the members, ascending.
        pure: the paper's label: believed to lie within one true cluster.
        memory: a row for each member, or None while there is nothing to remember.
    """

    rows: Rows
    pure: bool = False
    memory: Memory | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: Mask | Ints | slice, *, pure: bool = False) -> "Group":
        """Some members with their memory, by mask, ascending indices or slice."""
        memory = self.memory
        if memory is not None and not isinstance(which, slice) and which.dtype == bool:
            memory = memory.compress(which, axis=0)  # Several times as quick as memory[which].
        elif memory is not None:
            memory = memory[which]
        return Group(self.rows[which], pure, memory)

    def divide(self, side: Mask) -> list["Group"]:
        """The members on one side and the others, both impure. An empty part vanishes."""
        return [part for part in (self.take(side), self.take(~side)) if len(part.rows)]

    def index(self, row: int) -> int | None:
        """Where a row stands among the members, if it is one."""
        at = bisect_left(self.rows.data, row)  # NumPy would first widen all rows to the int's type.
        return at if at < len(self.rows) and self.rows[at] == row else None

    def marking(self, members: Sequence[int] | Rows) -> Mask:
        """True for these rows, which are members, and False for the others."""
        marks = np.zeros(len(self.rows), bool)
        marks[self.rows.searchsorted(np.asarray(members, self.rows.dtype))] = True
        return marks

    def count(self, rows: Rows) -> int:
        """How many of these rows are members."""
        nearest = self.rows.take(self.rows.searchsorted(rows), mode="clip")
        return int(np.count_nonzero(nearest == rows))

    def memory_or_zeros(self) -> Memory:
        """The memory as an array: a new one of zeros, if there is none."""
        if self.memory is None:
            return np.zeros((len(self.rows), MEMORY_WIDTH), np.int64)
        return self.memory


class Proposal(NamedTuple):
    """What a model makes of a report.

    Attributes:
        parts: a partition of the same items.
        kept: the decisions for whose sake it is not what the model would have made.
    """

    parts: list[Group]
    kept: Sequence[int] = ()


def unite(groups: Sequence[Group], *, pure: bool = False) -> Group:
    """One group of all the members of disjoint groups, with their memory."""
    rows = np.concatenate([group.rows for group in groups])
    if all(group.memory is None for group in groups):
        rows.sort(kind="stable")  # This merges runs that are in order.
        return Group(rows, pure)
    order = rows.argsort(kind="stable")
    memory = np.concatenate([group.memory_or_zeros() for group in groups])
    return Group(rows[order], pure, memory.take(order, axis=0))
