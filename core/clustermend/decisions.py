"""Decisions: what people have stated about items, and whether a clustering agrees with them.

Some statements are about a whole cluster. Clusters change, so such a statement stores a *majority
group* (the manual also calls it the cluster's bulk): a list of the cluster's members at the time.
The group counts as being in whichever cluster holds more than half of those members. A stray item
can therefore leave without breaking the statement. If no cluster holds more than half, the group
is *scattered*.
"""

from collections import Counter
from collections.abc import Callable, Container, Hashable, Iterator, Mapping, Sequence
from itertools import chain, combinations, cycle, islice, product
from typing import Generic, NamedTuple, TypeAlias, TypeVar

_Item = TypeVar("_Item", bound=Hashable)
_Other = TypeVar("_Other", bound=Hashable)
_Key = TypeVar("_Key", str, int)
_Id = TypeVar("_Id", bound=Hashable)

MEMBER_SAMPLE_SIZE = 15
"""Sample size used to track a large cluster. A larger sample survives more edits."""

# Each item of a large group is paired with this many others rather than with all of them, so that
# the number of pairs grows only linearly with the group.
_MAX_PARTNERS = 5


class Statement(NamedTuple, Generic[_Item]):
    """The content of a decision. Items are identified either by row or by id.

    Attributes:
        together: items that belong in one cluster.
        beside: a majority group that the `together` items belong with.
        apart: sets of majority groups. No two groups of one set belong in the same cluster. A group
            may be a single item.
    """

    together: Sequence[_Item] = ()
    beside: Sequence[_Item] = ()
    apart: Sequence[Sequence[Sequence[_Item]]] = ()

    def majority_groups(self) -> Iterator[Sequence[_Item]]:
        """Iterate over the majority groups in `beside` and `apart`."""
        return chain([self.beside] if self.beside else [], *self.apart)

    def members(self) -> Iterator[_Item]:
        """Iterate over every item that the statement mentions. An item may appear twice."""
        return chain(self.together, *self.majority_groups())

    def renamed(self, name: Callable[[_Item], _Other]) -> "Statement[_Other]":
        """Return a copy with each item replaced by `name(item)`, such as an id by its row."""
        apart = [[[*map(name, group)] for group in groups] for groups in self.apart]
        return Statement([*map(name, self.together)], [*map(name, self.beside)], apart)

    def without(self, gone: Container[_Item] = ()) -> "Statement[_Item] | None":
        """Return the statement without the items in `gone`, or None if it then says nothing.

        Parts that constrain nothing are dropped, even if no item is removed.
        """

        def remaining(items: Sequence[_Item]) -> list[_Item]:
            return [item for item in items if item not in gone]

        together, beside = remaining(self.together), remaining(self.beside)
        if not together or len(together) + len(beside) < 2:
            together, beside = [], []
        apart = []
        for groups in self.apart:
            nonempty = [group for group in map(remaining, groups) if group]
            if len(nonempty) > 1:
                apart.append(nonempty)
        return Statement(together, beside, apart) if together or apart else None

    def holds(self, cluster_of: Mapping[_Item, Hashable]) -> bool:
        """Return whether the given clusters agree with the statement.

        `cluster_of` need not cover the collection, but must have every member of each cluster that
        it covers. A broken statement is always broken within some single cluster, so an edit only
        has to check the clusters that it changes.
        """
        if self.together:
            cluster, *other_clusters = set(map(cluster_of.get, self.together))
            if other_clusters or majority_cluster(self.beside, cluster_of) not in (None, cluster):
                return False
            # Even if `beside` is scattered, the items must be with at least one of its members.
            clusters_beside = map(cluster_of.get, self.beside)
            if self.beside and cluster is not None and cluster not in clusters_beside:
                return False
        for groups in self.apart:
            located = (majority_cluster(group, cluster_of) for group in groups)
            clusters = [cluster for cluster in located if cluster is not None]
            if len(set(clusters)) < len(clusters):
                return False
        return True

    def survives_automatic_change(
        self, before: Mapping[_Item, Hashable], after: Mapping[_Item, Hashable]
    ) -> bool:
        """Return whether the statement survives a change that no person asked for.

        This is stricter than `holds`: such a change may not scatter a majority group either.
        `before` and `after` map items to their clusters.
        """
        return self.holds(after) and all(
            majority_cluster(group, before) is None or majority_cluster(group, after) is not None
            for group in self.majority_groups()
        )


Decisions: TypeAlias = Mapping[int, Statement[int]]
"""Statements about rows, by decision number. A newer decision has a higher number."""


def majority_cluster(group: Sequence[_Item], cluster_of: Mapping[_Item, _Id]) -> _Id | None:
    """Return the cluster in `cluster_of` that holds more than half of the items, or None."""
    if len(group) < 2:
        return cluster_of.get(group[0]) if group else None
    ((cluster, count),) = Counter(map(cluster_of.get, group)).most_common(1)
    return cluster if 2 * count > len(group) else None


def sample_members(members: Sequence[_Item]) -> list[_Item]:
    """Return an evenly spaced sample of at most MEMBER_SAMPLE_SIZE of a cluster's members."""
    size = MEMBER_SAMPLE_SIZE
    if len(members) <= size:
        return list(members)
    return [members[(2 * n + 1) * len(members) // (2 * size)] for n in range(size)]


def check_decisions(
    decisions: Mapping[int, Statement[_Item]], cluster_of: Mapping[_Item, _Id]
) -> tuple[list[int], dict[_Id, list[int]]]:
    """Check decisions against the given clusters.

    Returns:
        The numbers of the broken decisions, and for each cluster the numbers of the unbroken
        decisions that mention one of its members.
    """
    broken: list[int] = []
    mentions: dict[_Id, list[int]] = {}
    for number, statement in sorted(decisions.items()):
        if not statement.holds(cluster_of):
            broken.append(number)
            continue
        for cluster in set(map(cluster_of.get, statement.members())):
            if cluster is not None:
                mentions.setdefault(cluster, []).append(number)
    return broken, mentions


def decided_pairs(
    statement: Statement[_Key], cluster_of: Mapping[_Key, Hashable]
) -> dict[tuple[_Key, _Key], bool]:
    """Turn a statement into labelled pairs of items: True for a match, False for a non-match.

    Only pairs that the current clusters agree with are returned, and an item that has left its
    majority group is not paired as a member of that group.
    """
    return {
        (min(a, b), max(a, b)): is_match
        for a, b, is_match in _stated_pairs(statement, cluster_of)
        if a in cluster_of and b in cluster_of and is_match == (cluster_of[a] == cluster_of[b])
    }


def _stated_pairs(
    statement: Statement[_Key], cluster_of: Mapping[_Key, Hashable]
) -> Iterator[tuple[_Key, _Key, bool]]:
    """Yield pairs of items that the statement covers, each with whether the two match."""

    def without_strays(group: Sequence[_Key]) -> list[_Key]:
        cluster = majority_cluster(group, cluster_of)
        return [item for item in group if cluster is not None and cluster_of.get(item) == cluster]

    # Treat the items as a ring, and pair each item with the next few.
    items = statement.together
    for step in range(1, min(len(items) // 2, _MAX_PARTNERS) + 1):
        yield from ((a, items[(at + step) % len(items)], True) for at, a in enumerate(items))
    yield from ((a, b, True) for a, b in _pairs_between(items, without_strays(statement.beside)))
    for groups in statement.apart:
        for first, second in combinations(map(without_strays, groups), 2):
            yield from ((a, b, False) for a, b in _pairs_between(first, second))


def _pairs_between(first: Sequence[_Key], second: Sequence[_Key]) -> Iterator[tuple[_Key, _Key]]:
    """Pair each item of the larger list with up to _MAX_PARTNERS items of the smaller list."""
    smaller, larger = sorted((first, second), key=len)
    if len(smaller) <= _MAX_PARTNERS:
        return product(smaller, larger)
    partners = cycle(smaller)
    return ((a, b) for a in larger for b in islice(partners, _MAX_PARTNERS))
