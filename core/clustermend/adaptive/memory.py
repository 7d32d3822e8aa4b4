"""What the adaptive model remembers of an item: the columns of `Group.memory`.

    TRUST        how far merges have vouched that it belongs with most of its cluster
    JOINS        how many merges it has entered on the smaller side
    MERGE_STAMP  the stamp of the last of those; negated if it was only coming back from a split
    LINK_ID      the number by which links refer to it; 0 until a report names it
    LINKS        the link ids of the last items reported with it, newest first: + together, - apart

These columns and their values are part of the worker's stored format.

A link is written at both ends and holds while either has it. So an item that is named again and
again loses none of its links. Every edit leaves the links true: it obeys them or drops them.
"""

from typing import NamedTuple

import numpy as np

from clustermend.arrays import Ints, Pair
from clustermend.groups import Group, Memory

TRUST, JOINS, MERGE_STAMP, LINK_ID = range(4)
LINKS = 4
"""The first of the columns of links."""
FULL_TRUST = 1 << 24
"""The trust of an item that a merge has certainly vouched for. Less is a fraction of this."""
CUT_OFF = -1
"""As a MERGE_STAMP: a split has cut the item off, with others, and no merge has followed."""


class Link(NamedTuple):
    """What a report said of two members of a group.

    Attributes:
        holder, slot: the member in whose memory the link is written, by its index, and the column.
        other: the index of the member that it refers to.
    """

    holder: int
    slot: int
    other: int
    together: bool


def editable(group: Group) -> Group:
    """The group with a memory of its own, which may be written to."""
    memory = group.memory_or_zeros() if group.memory is None else group.memory.copy()
    return Group(group.rows, group.pure, memory)


def indices(group: Group, rows: Pair) -> Pair:
    """Where two members stand in their group."""
    first, second = group.rows.searchsorted(rows).tolist()
    return first, second


def links_within(memory: Memory) -> list[Link]:
    """The links that have both ends among these items, roughly the newest first."""
    named = memory[:, LINK_ID].nonzero()[0]
    if len(named) < 2:
        return []
    named = named[memory[named, LINK_ID].argsort()[::-1]]
    index = dict(zip(memory[named, LINK_ID].tolist(), named.tolist(), strict=True))
    return [
        Link(holder, slot, index[abs(link_id)], link_id > 0)
        for slot, link_ids in enumerate(memory[named, LINKS:].T.tolist(), LINKS)
        for holder, link_id in zip(index.values(), link_ids, strict=True)
        if abs(link_id) in index
    ]


def must_link_groups(size: int, links: list[Link], apart: Pair | None = None) -> Ints:
    """Label each item with the first of those that a chain of "together" links ties it to.

    Where a chain would tie the two in `apart`, its last link is passed over.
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
    """Forget the links that are untrue once each item is in the part with the given label."""
    for holder, slot, other, together in links:
        if together != (parts[holder] == parts[other]):
            memory[holder, slot] = 0


def write_link(first: Ints, second: Ints, stamp: int, *, together: bool) -> None:
    """Link two items, given their rows of memory, in place of any link that they had."""
    # A stamp serves one report, which names two items, so these two ids are new.
    first[LINK_ID] = first[LINK_ID] or 2 * stamp
    second[LINK_ID] = second[LINK_ID] or 2 * stamp + 1
    if not together:
        # From here on, a merge stamp on either means that the merge came after this report.
        first[MERGE_STAMP] = second[MERGE_STAMP] = 0
    for own, link_id in ((first, second.item(LINK_ID)), (second, first.item(LINK_ID))):
        older = [link for link in own[LINKS:].tolist() if abs(link) not in (0, link_id)]
        slots = len(own) - LINKS
        own[LINKS:] = [link_id if together else -link_id, *older, *[0] * slots][:slots]
