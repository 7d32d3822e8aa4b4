"""What the adaptive model remembers of an item: the columns of `Group.memory`.

    TRUST   how far merges have vouched that it belongs with most of its cluster; SURE for certain
    JOINS   how many merges it has entered on the smaller side
    SEAM    the stamp of the last of those; negated if it was only coming back from a split
    NAME    what links call it, from the first report that names it; unique, and 0 until then
    LINKS   the names of the last items reported with it, newest first: + together, - apart

A link is written at both ends and holds while either has it, so an item that is named again and
again pushes out none of its links. Every edit leaves the links true: it obeys them or drops them.
"""

from typing import NamedTuple

import numpy as np

from clustermend.arrays import Ints, Pair
from clustermend.groups import Group, Memory

TRUST, JOINS, SEAM, NAME = range(4)
LINKS = 4
"""The first of the columns of links."""
SURE = 1 << 24
CUT_OFF = -1
"""In SEAM: a split has cut the item off, with others, and no merge has followed."""


class Link(NamedTuple):
    """What a report said of two members of a group, which are given by their index."""

    holder: int
    slot: int
    other: int
    together: bool


def editable(group: Group) -> Group:
    """The group with a memory of its own, which may be written to."""
    memory = group.recall() if group.memory is None else group.memory.copy()
    return Group(group.rows, group.pure, memory)


def indices(group: Group, rows: Pair) -> Pair:
    """Where two members stand in their group."""
    first, second = group.rows.searchsorted(rows).tolist()
    return first, second


def links_within(memory: Memory) -> list[Link]:
    """The links that have both ends among these items, roughly the newest first."""
    named = memory[:, NAME].nonzero()[0]
    if len(named) < 2:
        return []
    named = named[memory[named, NAME].argsort()[::-1]]
    index = dict(zip(memory[named, NAME].tolist(), named.tolist(), strict=True))
    return [
        Link(holder, slot, index[abs(name)], name > 0)
        for slot, names in enumerate(memory[named, LINKS:].T.tolist(), LINKS)
        for holder, name in zip(index.values(), names, strict=True)
        if abs(name) in index
    ]


def bonds(size: int, links: list[Link], apart: Pair | None = None) -> Ints:
    """For each item, the first of those that links tie it to.

    Where a chain of links would tie the two in `apart`, its last link is passed over.
    """
    parent: dict[int, int] = {}

    def first(item: int) -> int:
        while item in parent:
            parent[item] = parent.get(parent[item], parent[item])
            item = parent[item]
        return item

    for link in links:
        if link.together:
            low, high = sorted((first(link.holder), first(link.other)))
            if low != high and (apart is None or {low, high} != set(map(first, apart))):
                parent[high] = low
    labels = np.arange(size)
    tied = list(parent)
    labels[tied] = [first(item) for item in tied]
    return labels


def drop_broken(memory: Memory, links: list[Link], parts: Ints) -> None:
    """Forget the links that are untrue once each item is in the part with the given number."""
    for holder, slot, other, together in links:
        if together != (parts[holder] == parts[other]):
            memory[holder, slot] = 0


def write_link(first: Ints, second: Ints, stamp: int, *, together: bool) -> None:
    """Link two items, given their rows of memory, in place of any link that they had."""
    first[NAME] = first[NAME] or 2 * stamp
    second[NAME] = second[NAME] or 2 * stamp + 1
    if not together:
        first[SEAM] = second[SEAM] = 0  # So that a merge since can be told from one before.
    for own, name in ((first, second.item(NAME)), (second, first.item(NAME))):
        older = [link for link in own[LINKS:].tolist() if abs(link) not in (0, name)]
        slots = len(own) - LINKS
        own[LINKS:] = [name if together else -name, *older, *[0] * slots][:slots]
