"""A three-way merge of an upstream clusterer's new output into clusters that people have corrected.

As in version control, there are three sides: the baseline (the upstream's previous output), our
current clusters, and the upstream's new output. The upstream's clusters are called *groups* here.

The upstream may renumber its groups, so they are matched by their members. An item is *changed* if
its new group is not the successor of its baseline group, which is the new group that shares most
items with that group. What happens to an item depends on how far people have corrected its cluster:

    UNCORRECTED     All items follow the upstream.
    ADJUSTED        Changed items follow the upstream, but not into another corrected cluster.
    MADE_BY_PEOPLE  All items stay.

A group that is the same as in the baseline, and has items in a corrected cluster, was already
merged by the previous sync. It is left alone, so that merging the same output twice does nothing.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from clustermend.data.arrays import Ints, Mask
from clustermend.edits.inherit_ids import inherit

UNCORRECTED, ADJUSTED, MADE_BY_PEOPLE = range(3)
"""How far people have corrected a cluster: not at all, only by taking items out or putting items
in, or by making the cluster themselves. The worker stores these values."""

NONE = -1
"""The group of an item that is missing from the upstream's output."""

_ItemsByCluster: TypeAlias = dict[int, list[int]]


class Transfer(NamedTuple):
    """Items that move together.

    Attributes:
        items: the items that move.
        beside: one item of each possible destination. The items join the likeliest of those
            clusters, or form a new cluster if the list is empty.
    """

    items: list[int]
    beside: list[int]


@dataclass(slots=True)
class Reconciliation:
    """The result of the three-way merge. Items and clusters are given by their index.

    Attributes:
        transfers: the moves of stored items.
        anchors: for new groups that have stored items, a list of one item whose cluster the group's
            new items are to join. The list is empty if the group stays spread over several
            clusters; its new items are then to be placed by their features.
        upstream_joins: sets of clusters that the upstream would join, but that people keep apart.
        upstream_splits: clusters that the upstream would split, but that people keep together.
    """

    transfers: list[Transfer] = field(default_factory=list)
    anchors: dict[int, list[int]] = field(default_factory=dict)
    upstream_joins: list[list[int]] = field(default_factory=list)
    upstream_splits: list[int] = field(default_factory=list)


class _GroupPlan(NamedTuple):
    """How the items of one new group follow the upstream. Items that are not listed stay.

    Attributes:
        gathering: the items that are to form one cluster, by their current cluster.
        guests: sets of items that each join one of the group's existing clusters.
        hosts: an unchanged item from each corrected cluster that has one in this group.
    """

    gathering: _ItemsByCluster
    guests: list[list[int]]
    hosts: list[int]


def reconcile(
    baseline: Ints, ours: Ints, new: Ints, corrected: Ints, growing: Ints
) -> Reconciliation:
    """Work out which items must move to follow the upstream without undoing people's corrections.

    Items on which all sides agree are handled by NumPy alone, so they cost very little.

    Args:
        baseline, ours, new: each stored item's group or cluster, numbered from 0. In `baseline` and
            `new`, an item that the upstream did not have is NONE.
        corrected: for each cluster, how far people have corrected it.
        growing: the new groups that have items which are not stored yet.
    """
    result = Reconciliation()
    matches_baseline = _in_identical_groups(baseline, new)
    is_changed = _changed_items(baseline, new, matches_baseline)
    is_disputed = ~_in_identical_groups(ours, new) & (new != NONE)

    # 1. Where a group equals one of our clusters, its new items can join any of its members.
    agreed = np.flatnonzero(~is_disputed & (new != NONE) & np.isin(new, growing))
    result.anchors = {
        group: [item] for group, item in zip(new[agreed].tolist(), agreed.tolist(), strict=True)
    }

    # 2. For every other group, decide which items follow the upstream.
    disputed: dict[int, _ItemsByCluster] = defaultdict(lambda: defaultdict(list))
    for item in np.flatnonzero(is_disputed).tolist():
        disputed[new.item(item)][ours.item(item)].append(item)
    plans = {
        group: _plan_group(parts, corrected, is_changed, matches_baseline)
        for group, parts in disputed.items()
    }

    # 3. Match groups to clusters, so that as many items as possible stay where they are. A group
    # can take over a corrected cluster only if it gathers all of that cluster's upstream items.
    sizes = np.bincount(ours[new != NONE], minlength=len(corrected))
    cluster_of_group = inherit(
        {
            (cluster, group): len(items)
            for group, plan in plans.items()
            for cluster, items in plan.gathering.items()
            if corrected[cluster] == UNCORRECTED or len(items) == sizes[cluster]
        }
    )

    # 4. Turn each group's plan into transfers.
    for group, (gathering, guests, hosts) in plans.items():
        in_place = gathering.pop(cluster_of_group[group]) if group in cluster_of_group else []
        moving = [item for items in gathering.values() for item in items]
        if moving:
            result.transfers.append(Transfer(moving, in_place[:1]))
        destinations = (in_place or moving)[:1] + hosts
        result.transfers += [Transfer(items, destinations) for items in guests]

        following = len(in_place) + len(moving) + sum(map(len, guests))
        not_following = sum(map(len, disputed[group].values())) - following
        in_host_cluster = len(disputed[group][ours[hosts[0]]]) if hosts else 0
        ends_in_one_cluster = len(destinations) == 1 and not_following == in_host_cluster
        result.anchors[group] = destinations if ends_in_one_cluster else []

    _move_missing_items_along(result, ours, new, sizes)
    _record_disagreements(result, disputed, corrected)
    return result


def _plan_group(
    parts: _ItemsByCluster, corrected: Ints, is_changed: Mask, matches_baseline: Mask
) -> _GroupPlan:
    """Decide how the items of one new group, given by their current cluster, follow that group."""
    hosts = []
    for cluster, items in parts.items():
        if corrected[cluster] != UNCORRECTED:
            hosts += [item for item in items if not is_changed[item]][:1]
    if hosts and all(matches_baseline[items].all() for items in parts.values()):
        return _GroupPlan({}, [], hosts)  # The previous sync has merged this group already.

    gathering: _ItemsByCluster = {}
    guests = []
    for cluster, items in parts.items():
        changed = [item for item in items if is_changed[item]]
        if corrected[cluster] == UNCORRECTED and hosts and len(changed) == len(items):
            guests.append(items)
        elif corrected[cluster] == UNCORRECTED:
            gathering[cluster] = items
        elif corrected[cluster] == ADJUSTED and not hosts:
            gathering[cluster] = changed
    return _GroupPlan(gathering, guests, hosts)


def _changed_items(baseline: Ints, new: Ints, matches_baseline: Mask) -> Mask:
    """Mark the items that the upstream has moved, and the items that either output lacks."""
    in_both = (baseline != NONE) & (new != NONE)
    regrouped = np.flatnonzero(in_both & ~matches_baseline)
    pairs = list(zip(baseline[regrouped].tolist(), new[regrouped].tolist(), strict=True))
    predecessor = inherit(Counter(pairs))
    is_changed: Mask = ~in_both
    is_changed[regrouped] = [predecessor.get(group) != old for old, group in pairs]
    return is_changed


def _in_identical_groups(left: Ints, right: Ints) -> Mask:
    """Mark the items whose group has the same members in both labellings.

    Items that either labelling lacks are ignored in the comparison, and are not marked.
    """
    in_both = (left != NONE) & (right != NONE)
    a, b = left[in_both].astype(np.int64), right[in_both]
    # Two groups are identical if each overlaps no other group. An overlap is coded as one integer.
    width = int(b.max(initial=0)) + 1
    overlaps = np.unique(a * width + b)
    left_has_one = np.bincount(overlaps // width)[a] == 1
    right_has_one = np.bincount(overlaps % width)[b] == 1
    is_identical = np.zeros(len(left), bool)
    is_identical[in_both] = left_has_one & right_has_one
    return is_identical


def _move_missing_items_along(result: Reconciliation, ours: Ints, new: Ints, sizes: Ints) -> None:
    """Keep items that the upstream lacks with their cluster's other members, if all of those move.

    Such items are added to the transfer that takes the most members out of their cluster. `sizes`
    has each cluster's number of items that the upstream does have.
    """
    leaving: dict[int, Counter[int]] = defaultdict(Counter)
    for number, transfer in enumerate(result.transfers):
        for item in transfer.items:
            leaving[ours.item(item)][number] += 1
    main_transfer = {
        cluster: by_transfer.most_common(1)[0][0]
        for cluster, by_transfer in leaving.items()
        if by_transfer.total() == sizes[cluster]
    }
    for item in np.flatnonzero((new == NONE) & np.isin(ours, list(main_transfer))).tolist():
        result.transfers[main_transfer[ours.item(item)]].items.append(item)


def _record_disagreements(
    result: Reconciliation, disputed: dict[int, _ItemsByCluster], corrected: Ints
) -> None:
    """Record where our clusters will still differ from the upstream's after the transfers."""
    moving = {item for transfer in result.transfers for item in transfer.items}
    groups_in_cluster: Counter[int] = Counter()
    for parts in disputed.values():
        staying = [cluster for cluster, items in parts.items() if not moving.issuperset(items)]
        groups_in_cluster.update(staying)
        if len(staying) > 1:
            result.upstream_joins.append(staying)
    result.upstream_splits = [
        cluster for cluster, count in groups_in_cluster.items() if count > 1 and corrected[cluster]
    ]
