"""What people have stated about items, and whether a clustering agrees.

Some statements speak of a cluster's *bulk*. That is a list of its members at the time, and it lies
wherever more than half of them do. So a stray may leave, and the statement still holds.
"""

from collections import Counter
from collections.abc import Callable, Container, Hashable, Iterator, Mapping, Sequence
from itertools import chain, combinations, cycle, islice, product
from typing import Generic, NamedTuple, TypeAlias, TypeVar

_Item = TypeVar("_Item", bound=Hashable)
_Other = TypeVar("_Other", bound=Hashable)
_Key = TypeVar("_Key", str, int)
_Id = TypeVar("_Id", bound=Hashable)

WITNESSES = 15
"""So many members stand for a cluster where its size must not count. More follow it more surely."""

_PARTNERS = 5  # Each item of a large group is paired with so many others, and not with all.


class Statement(NamedTuple, Generic[_Item]):
    """The content of a decision, about rows or about items' ids.

    Attributes:
        together: items that belong in one cluster.
        beside: a bulk that they belong with.
        apart: sets of bulks. No two of one set belong in one cluster. A single item is a bulk too.
    """

    together: Sequence[_Item] = ()
    beside: Sequence[_Item] = ()
    apart: Sequence[Sequence[Sequence[_Item]]] = ()

    def bulks(self) -> Iterator[Sequence[_Item]]:
        return chain([self.beside] if self.beside else [], *self.apart)

    def members(self) -> Iterator[_Item]:
        """Every item that it mentions. One may come twice."""
        return chain(self.together, *self.bulks())

    def renamed(self, name: Callable[[_Item], _Other]) -> "Statement[_Other]":
        apart = [[[*map(name, bulk)] for bulk in bulks] for bulks in self.apart]
        return Statement([*map(name, self.together)], [*map(name, self.beside)], apart)

    def without(self, gone: Container[_Item] = ()) -> "Statement[_Item] | None":
        """What it says of the other items, if anything."""

        def rest(items: Sequence[_Item]) -> list[_Item]:
            return [item for item in items if item not in gone]

        together, beside = rest(self.together), rest(self.beside)
        if not together or len(together) + len(beside) < 2:
            together, beside = [], []
        remaining = ([*filter(None, map(rest, bulks))] for bulks in self.apart)
        apart = [bulks for bulks in remaining if len(bulks) > 1]
        return Statement(together, beside, apart) if together or apart else None

    def holds(self, home: Mapping[_Item, Hashable]) -> bool:
        """Whether some whole clusters agree with it. `home` gives their members' clusters.

        A statement that is untrue is so in some one cluster. So an edit need only ask its own.
        """
        if self.together:
            own, *others = set(map(home.get, self.together))
            if others or home_of(self.beside, home) not in (None, own):
                return False
            if self.beside and own is not None and own not in map(home.get, self.beside):
                return False
        for bulks in self.apart:
            homes = [found for bulk in bulks if (found := home_of(bulk, home)) is not None]
            if len(set(homes)) < len(homes):
                return False
        return True

    def outlasts(self, before: Mapping[_Item, Hashable], after: Mapping[_Item, Hashable]) -> bool:
        """Whether it holds after a change that no person asked for, which may scatter no bulk."""
        return self.holds(after) and all(
            home_of(bulk, before) is None or home_of(bulk, after) is not None
            for bulk in self.bulks()
        )


Decisions: TypeAlias = Mapping[int, Statement[int]]
"""Statements about rows, by number. A newer one has a higher number."""


def home_of(bulk: Sequence[_Item], home: Mapping[_Item, _Id]) -> _Id | None:
    """The cluster that has more than half of these items, if it is among those known."""
    if len(bulk) < 2:
        return home.get(bulk[0]) if bulk else None
    ((cluster, count),) = Counter(map(home.get, bulk)).most_common(1)
    return cluster if 2 * count > len(bulk) else None


def witnesses(members: Sequence[_Item]) -> list[_Item]:
    """At most WITNESSES of a cluster's members, evenly spread."""
    if len(members) <= WITNESSES:
        return list(members)
    return [members[(2 * n + 1) * len(members) // (2 * WITNESSES)] for n in range(WITNESSES)]


def review(
    decisions: Mapping[int, Statement[_Item]], home: Mapping[_Item, _Id]
) -> tuple[list[int], dict[_Id, list[int]]]:
    """The decisions that some clusters break, and for each cluster the others that mention it."""
    broken: list[int] = []
    mentioning: dict[_Id, list[int]] = {}
    for number, statement in sorted(decisions.items()):
        if not statement.holds(home):
            broken.append(number)
            continue
        for cluster in set(map(home.get, statement.members())):
            if cluster is not None:
                mentioning.setdefault(cluster, []).append(number)
    return broken, mentioning


def decided_pairs(
    said: Statement[_Key], home: Mapping[_Key, Hashable]
) -> dict[tuple[_Key, _Key], bool]:
    """Pairs of items, with whether they match. A stray that has left its bulk is in none."""
    return {
        (min(a, b), max(a, b)): is_match
        for a, b, is_match in _pairs(said, home)
        if a in home and b in home and is_match == (home[a] == home[b])
    }


def _pairs(
    said: Statement[_Key], home: Mapping[_Key, Hashable]
) -> Iterator[tuple[_Key, _Key, bool]]:
    def present(bulk: Sequence[_Key]) -> list[_Key]:
        cluster = home_of(bulk, home)
        return [item for item in bulk if cluster is not None and home.get(item) == cluster]

    items = said.together
    for step in range(1, min(len(items) // 2, _PARTNERS) + 1):
        yield from ((a, items[(at + step) % len(items)], True) for at, a in enumerate(items))
    yield from ((a, b, True) for a, b in _across(items, present(said.beside)))
    for bulks in said.apart:
        for first, second in combinations(map(present, bulks), 2):
            yield from ((a, b, False) for a, b in _across(first, second))


def _across(first: Sequence[_Key], second: Sequence[_Key]) -> Iterator[tuple[_Key, _Key]]:
    few, many = sorted((first, second), key=len)
    if len(few) <= _PARTNERS:
        return product(few, many)
    partners = cycle(few)
    return ((a, b) for a in many for b in islice(partners, _PARTNERS))
