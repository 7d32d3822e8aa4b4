"""Which cluster holds which items, and which part of an edit inherits which cluster's id."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar

_Member = TypeVar("_Member", bound=Hashable)
_Id = TypeVar("_Id", bound=Hashable)


def by_cluster(owners: Iterable[tuple[_Member, _Id]]) -> dict[_Id, list[_Member]]:
    """Gather pairs of an item and its cluster by cluster. Both keep the order of first mention."""
    found: dict[_Id, list[_Member]] = {}
    for item, cluster in dict(owners).items():
        found.setdefault(cluster, []).append(item)
    return found


def inherit(shared: Mapping[tuple[int, int], int]) -> dict[int, int]:
    """Map parts to the old clusters whose ids they keep.

    `shared[old, part]` counts the items that an old cluster and a new part have in common, and
    is absent for none. The largest overlap goes first; ties go to the earlier cluster and
    then to the earlier part. So an id passes only to a part that holds some of its items.
    """
    inherited: dict[int, int] = {}
    passed_on = set()
    for _, (old, part) in sorted([(-count, pair) for pair, count in shared.items()]):
        if part not in inherited and old not in passed_on:
            inherited[part] = old
            passed_on.add(old)
    return inherited
