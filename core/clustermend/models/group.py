"""The types that a model takes and returns: groups of items, without cluster ids."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from clustermend.data.arrays import Ints, Mask, Rows

Memory: TypeAlias = NDArray[np.int64]
"""A model's state for each item of a group, (items, MEMORY_WIDTH). All zeros means no state."""

MEMORY_WIDTH = 3


@dataclass(slots=True, eq=False)
class Group:
    """The contents of a cluster. Its arrays are shared freely, so they must not be modified.

    Attributes:
        rows: the members' rows, ascending.
        pure: the paper's label for a cluster that is believed to lie within one true cluster.
        memory: the model's state, one row for each member, or None if there is no state yet.
    """

    rows: Rows
    pure: bool = False
    memory: Memory | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: Mask | Ints | slice, *, pure: bool = False) -> "Group":
        """Return the members chosen by a mask, ascending indices or a slice, with their memory."""
        memory = self.memory
        if memory is not None and not isinstance(which, slice) and which.dtype == bool:
            memory = memory.compress(which, axis=0)  # This is several times faster than indexing.
        elif memory is not None:
            memory = memory[which]
        return Group(self.rows[which], pure, memory)

    def divide(self, side: Mask) -> list["Group"]:
        """Return the marked and the unmarked members as impure groups, omitting an empty one."""
        return [part for part in (self.take(side), self.take(~side)) if len(part.rows)]

    def index(self, row: int) -> int | None:
        """Return the index of a row among the members, or None if the row is not a member."""
        # NumPy's searchsorted would first convert all the rows to the type of the Python int.
        at = bisect_left(self.rows.data, row)
        return at if at < len(self.rows) and self.rows[at] == row else None

    def mask_of(self, members: Sequence[int] | Rows) -> Mask:
        """Return a mask over the members that is True for the given rows, which must be members."""
        mask = np.zeros(len(self.rows), bool)
        mask[self.rows.searchsorted(np.asarray(members, self.rows.dtype))] = True
        return mask

    def count(self, rows: Rows) -> int:
        """Return how many of the given rows are members."""
        nearest = self.rows.take(self.rows.searchsorted(rows), mode="clip")
        return int(np.count_nonzero(nearest == rows))

    def memory_or_zeros(self) -> Memory:
        """Return the group's memory, or a new array of zeros if the group has none."""
        if self.memory is None:
            return np.zeros((len(self.rows), MEMORY_WIDTH), np.int64)
        return self.memory


class Proposal(NamedTuple):
    """A model's answer to a report.

    Attributes:
        parts: the new groups, a partition of the items that the model was given.
        kept: the numbers of the decisions that made the model depart from its first choice.
    """

    parts: list[Group]
    kept: Sequence[int] = ()


def unite(groups: Sequence[Group], *, pure: bool = False) -> Group:
    """Return the union of disjoint groups, with their members' memory."""
    rows = np.concatenate([group.rows for group in groups])
    if all(group.memory is None for group in groups):
        rows.sort(kind="stable")  # A stable sort takes advantage of the sorted runs.
        return Group(rows, pure)
    order = rows.argsort(kind="stable")
    memory = np.concatenate([group.memory_or_zeros() for group in groups])
    return Group(rows[order], pure, memory.take(order, axis=0))
