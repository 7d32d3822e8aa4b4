"""Data structures for drawing at random from a collection that changes after every draw."""

from collections.abc import Hashable


class IndexedSet(list[Hashable]):
    """A set whose members can also be read by index, with constant-time insertion and removal.

    Change it only with `put` and `drop`. The methods of `list` would leave the index out of date.
    """

    __slots__ = ("_index",)

    def __init__(self) -> None:
        self._index: dict[Hashable, int] = {}

    def put(self, member: Hashable) -> None:
        """Add a member that is not yet in the set."""
        self._index[member] = len(self)
        self.append(member)

    def drop(self, member: Hashable) -> None:
        """Remove a member. The last member moves to its index."""
        index = self._index.pop(member)
        last = self.pop()
        if index < len(self):
            self[index] = last
            self._index[last] = index


class FenwickTree:
    """Integer weights of the entries 0 to `size` - 1, for weighted sampling.

    Changing a weight and finding an entry both take logarithmic time. `total` is the sum of the
    weights.
    """

    __slots__ = ("_sums", "total")

    def __init__(self, size: int) -> None:
        self._sums = [0] * (1 << size.bit_length())
        self.total = 0

    def add(self, entry: int, amount: int) -> None:
        """Add to an entry's weight. The amount may be negative."""
        self.total += amount
        sums = self._sums
        node = entry + 1
        while node < len(sums):
            sums[node] += amount
            node += node & -node

    def find(self, point: int) -> int:
        """Return the entry that covers a point below `total`, if the weights lie end to end."""
        sums = self._sums
        entry = 0
        step = len(sums) >> 1
        while step:
            if sums[entry + step] <= point:
                entry += step
                point -= sums[entry]
            step >>= 1
        return entry
