"""Grouping items by cluster, and choosing which part of an edit inherits which cluster's id."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar

_Member = TypeVar("_Member", bound=Hashable)
_Id = TypeVar("_Id", bound=Hashable)


def by_cluster(owners: Iterable[tuple[_Member, _Id]]) -> dict[_Id, list[_Member]]:
    """Group (item, cluster) pairs by cluster. Items and clusters keep their first-seen order."""
    members: dict[_Id, list[_Member]] = {}
    for item, cluster in dict(owners).items():
        members.setdefault(cluster, []).append(item)
    return members


def inherit(shared: Mapping[tuple[int, int], int]) -> dict[int, int]:
    """Map each part that inherits an id to the old cluster whose id it takes.

    `shared[old, part]` is the number of items that an old cluster and a new part have in common.
    Pairs with no common item are omitted, so an id passes only to a part that holds some of its
    items. The largest overlap is matched first. Ties go to the earlier cluster, and then to the
    earlier part.
    """
    inherited: dict[int, int] = {}
    passed_on = set()
    for _, (old, part) in sorted([(-count, pair) for pair, count in shared.items()]):
        if part not in inherited and old not in passed_on:
            inherited[part] = old
            passed_on.add(old)
    return inherited
