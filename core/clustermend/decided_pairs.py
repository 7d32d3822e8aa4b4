"""The pairs of items that a decision labels."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import combinations, cycle, islice, product
from typing import TypeVar

from clustermend.decisions import Statement, home_of

_Item = TypeVar("_Item", str, int)

_PARTNERS = 5  # Each item of a large group is paired with so many others, and not with all.


def decided_pairs(
    said: Statement[_Item], home: Mapping[_Item, Hashable]
) -> dict[tuple[_Item, _Item], bool]:
    """Pairs of items, with whether they match. A stray that has left its bulk is in none."""
    return {
        (min(a, b), max(a, b)): is_match
        for a, b, is_match in _pairs(said, home)
        if a in home and b in home and is_match == (home[a] == home[b])
    }


def _pairs(
    said: Statement[_Item], home: Mapping[_Item, Hashable]
) -> Iterator[tuple[_Item, _Item, bool]]:
    def present(bulk: Sequence[_Item]) -> list[_Item]:
        cluster = home_of(bulk, home)
        return [item for item in bulk if cluster is not None and home.get(item) == cluster]

    items = said.together
    for step in range(1, min(len(items) // 2, _PARTNERS) + 1):
        yield from ((a, items[(at + step) % len(items)], True) for at, a in enumerate(items))
    yield from ((a, b, True) for a, b in _across(items, present(said.beside)))
    for bulks in said.apart:
        for first, second in combinations(map(present, bulks), 2):
            yield from ((a, b, False) for a, b in _across(first, second))


def _across(first: Sequence[_Item], second: Sequence[_Item]) -> Iterator[tuple[_Item, _Item]]:
    few, many = sorted((first, second), key=len)
    if len(few) <= _PARTNERS:
        return product(few, many)
    partners = cycle(few)
    return ((a, b) for a in many for b in islice(partners, _PARTNERS))
