"""Merging an upstream clusterer's new output into a clustering that people have corrected.

As in version control there are three sides: what the upstream said last time, the clusters as they
are, and what it says now. Its labels may be renumbered, so an item counts as *changed* if its new
group is not the one that has most of its old group.

    a cluster that is    its items
    UNCORRECTED          all follow the upstream
    TRIMMED              follow it where they are changed, but into no other corrected cluster
    SETTLED              stay

A group that is as it was last time, and has items in a corrected cluster, was merged then. It is
left alone, so that a second merge of the same output does nothing.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from clustermend.data.arrays import Ints, Mask
from clustermend.edits.inherit_ids import inherit

UNCORRECTED, TRIMMED, SETTLED = range(3)
"""How far people have corrected a cluster. It is trimmed if they only took out or put in some
items, and settled if they made it."""
NONE = -1


class Transfer(NamedTuple):
    """Items that go to the likeliest of the clusters that hold `beside`, or else to a new one."""

    items: list[int]
    beside: list[int]


@dataclass(slots=True)
class Reconciled:
    """What there is to do. Items are given by their index.

    Attributes:
        transfers: of items that are stored.
        company: for each new group with stored items, one that a newcomer to the group is to join.
            With none, the group lies in several clusters, and it is to be placed by its features.
        joined, parted: where people and the upstream disagree: sets of clusters that it would join,
            and clusters that it would divide.
    """

    transfers: list[Transfer] = field(default_factory=list)
    company: dict[int, list[int]] = field(default_factory=dict)
    joined: list[list[int]] = field(default_factory=list)
    parted: list[int] = field(default_factory=list)


def reconcile(last: Ints, ours: Ints, new: Ints, corrected: Ints, growing: Ints) -> Reconciled:
    """Work out the merge. The cost is NumPy's for items that all agree on.

    Args:
        last, ours, new: each stored item's group or cluster, counted from 0. In `last` and `new` it
            is NONE for an item that the upstream did not have.
        corrected: for each cluster, how far.
        growing: the new groups that have items which are not stored yet.
    """
    is_as_before, found = _one_to_one(last, new), Reconciled()
    is_changed = _changed(last, new, is_as_before)
    is_open = ~_one_to_one(ours, new) & (new != NONE)
    agreed = np.flatnonzero(~is_open & (new != NONE) & np.isin(new, growing))
    found.company = {
        group: [at] for group, at in zip(new[agreed].tolist(), agreed.tolist(), strict=True)
    }

    # The open items, by group and cluster.
    cells: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for at in np.flatnonzero(is_open).tolist():
        cells[new.item(at)][ours.item(at)].append(at)
    following = {group: _following(parts, corrected, is_changed) for group, parts in cells.items()}
    for group, parts in cells.items():
        hosts = following[group][2]
        if hosts and all(is_as_before[items].all() for items in parts.values()):
            following[group] = {}, [], hosts
    sizes = np.bincount(ours[new != NONE], minlength=len(corrected))
    heirs = inherit(
        {
            (cluster, group): len(items)
            for group, (free, _, _) in following.items()
            for cluster, items in free.items()
            if corrected[cluster] == UNCORRECTED or len(items) == sizes[cluster]
        }
    )
    for group, (free, guests, hosts) in following.items():
        home = free.pop(heirs[group]) if group in heirs else []
        moving = [at for items in free.values() for at in items]
        if moving:
            found.transfers.append(Transfer(moving, home[:1]))
        beside = (home or moving)[:1] + hosts
        found.transfers += [Transfer(items, beside) for items in guests]
        staying = sum(map(len, cells[group].values())) - len(home + moving) - sum(map(len, guests))
        is_clear = len(beside) == 1 and staying == (
            len(cells[group][ours[hosts[0]]]) if hosts else 0
        )
        found.company[group] = beside if is_clear else []
    _take_along_the_missing(found, ours, new, sizes)
    _note_disagreements(found, cells, corrected)
    return found


def _following(
    parts: dict[int, list[int]], corrected: Ints, is_changed: Mask
) -> tuple[dict[int, list[int]], list[list[int]], list[int]]:
    """Sort a group's items, which are given by cluster.

    Returns those that are to make one cluster, by their present one; sets that are to join another;
    and an item of each corrected cluster that the upstream has had in this group all along.
    """
    hosts = [
        steady[0]
        for cluster, items in parts.items()
        if corrected[cluster] and (steady := [at for at in items if not is_changed[at]])
    ]
    free: dict[int, list[int]] = {}
    guests = []
    for cluster, items in parts.items():
        changed = [at for at in items if is_changed[at]]
        if corrected[cluster] == UNCORRECTED and hosts and len(changed) == len(items):
            guests.append(items)
        elif corrected[cluster] == UNCORRECTED:
            free[cluster] = items
        elif corrected[cluster] == TRIMMED and not hosts:
            free[cluster] = changed
    return free, guests, hosts


def _changed(last: Ints, new: Ints, is_as_before: Mask) -> Mask:
    is_known = (last != NONE) & (new != NONE)
    unsure = np.flatnonzero(is_known & ~is_as_before)
    pairs = list(zip(last[unsure].tolist(), new[unsure].tolist(), strict=True))
    heirs = inherit(Counter(pairs))
    is_changed: Mask = ~is_known
    is_changed[unsure] = [heirs.get(group) != old for old, group in pairs]
    return is_changed


def _one_to_one(left: Ints, right: Ints) -> Mask:
    """The items whose groups on both sides have the same members, of those that both sides have."""
    is_known = (left != NONE) & (right != NONE)
    a, b = left[is_known].astype(np.int64), right[is_known]
    cells = np.unique(a * (width := int(b.max(initial=0)) + 1) + b)
    is_known[is_known] = (np.bincount(cells // width)[a] == 1) & (
        np.bincount(cells % width)[b] == 1
    )
    found: Mask = is_known
    return found


def _take_along_the_missing(found: Reconciled, ours: Ints, new: Ints, sizes: Ints) -> None:
    """Items that the upstream lacks stay with their cluster, also if all the others leave it."""
    leaving: dict[int, Counter[int]] = defaultdict(Counter)
    for number, transfer in enumerate(found.transfers):
        for at in transfer.items:
            leaving[ours.item(at)][number] += 1
    emptied = {c: to.most_common(1)[0][0] for c, to in leaving.items() if to.total() == sizes[c]}
    for at in np.flatnonzero((new == NONE) & np.isin(ours, list(emptied))).tolist():
        found.transfers[emptied[ours.item(at)]].items.append(at)


def _note_disagreements(
    found: Reconciled, cells: dict[int, dict[int, list[int]]], corrected: Ints
) -> None:
    moving = {at for transfer in found.transfers for at in transfer.items}
    groups_of: Counter[int] = Counter()
    for parts in cells.values():
        staying = [cluster for cluster, items in parts.items() if not moving.issuperset(items)]
        groups_of.update(staying)
        if len(staying) > 1:
            found.joined.append(staying)
    found.parted = [cluster for cluster, n in groups_of.items() if n > 1 and corrected[cluster]]
