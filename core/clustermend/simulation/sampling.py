"""Collections that change often and are drawn from at random, both in (nearly) constant time."""

from collections.abc import Hashable


class Pool(list[Hashable]):
    """A set whose members can also be had by index. Change it with `put` and `drop` only."""

    __slots__ = ("_index",)

    def __init__(self) -> None:
        self._index: dict[Hashable, int] = {}

    def put(self, member: Hashable) -> None:
        """Add a new member."""
        self._index[member] = len(self)
        self.append(member)

    def drop(self, member: Hashable) -> None:
        """Remove a member. The last one takes its index."""
        at, last = self._index.pop(member), self.pop()
        if at < len(self):
            self[at], self._index[last] = last, at


class Weights:
    """Whole-number weights of the entries 0 to `size` - 1, as a Fenwick tree."""

    __slots__ = ("_sums", "total")

    def __init__(self, size: int) -> None:
        self._sums = [0] * (1 << size.bit_length())
        self.total = 0

    def add(self, entry: int, weight: int) -> None:
        """Change an entry's weight."""
        self.total += weight
        sums, at = self._sums, entry + 1
        while at < len(sums):
            sums[at] += weight
            at += at & -at

    def find(self, point: int) -> int:
        """The entry that covers a point below `total`, with the weights laid end to end."""
        sums, entry, step = self._sums, 0, len(self._sums) >> 1
        while step:
            if sums[entry + step] <= point:
                entry += step
                point -= sums[entry]
            step >>= 1
        return entry
