"""The decisions that stand, and the pairs of items that they label."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, cycle, islice, product

from clustermend.decisions import Statement, home_of
from clustermend_worker.problems import UserError
from clustermend_worker.queries.answers import DecisionInfo
from clustermend_worker.queries.lookup import find_cluster, find_holder, find_homes
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head
from clustermend_worker.store.layout import unpack_decision
from clustermend_worker.store.transaction import chunks
from clustermend_worker.terminal import moment

_PARTNERS = 5  # Each item of a large group is paired with so many others, and not with all.


def standing_decisions(
    redis: Redis, cluster: str | int | None, item: str | int | None, by: str | None
) -> list[DecisionInfo]:
    """Those about a cluster's members, about an item, or else all; newest first."""
    if cluster is not None and item is not None:
        raise UserError("name a cluster or an item, not both")
    if not (head := read_head(redis)).is_migrated:
        raise UserError("this collection has no decisions until a worker has migrated it")
    key = head.keys.decisions
    if cluster is None and item is None:
        values = list(dict(redis.scan(key)).values())
    else:
        find, name = (find_holder, item) if cluster is None else (find_cluster, cluster)
        found = find(redis, head, str(name))
        homes = find_homes(redis, head, found.witnesses) or [found]  # It may be retired.
        numbers = [*dict.fromkeys(number for home in homes for number in home.decisions)]
        values = [value for some in chunks(numbers) for value in redis.call("HMGET", key, *some)]
    return [
        DecisionInfo(
            id=decision.event,
            type=decision.type,
            actor=decision.actor,
            time=moment(decision.time),
            together=list(decision.together),
            beside=list(decision.beside),
            apart=[[list(bulk) for bulk in bulks] for bulks in decision.apart],
            flips=decision.flips,
            source=decision.source,
        )
        for decision in sorted(map(unpack_decision, filter(None, values)), key=lambda d: -d.number)
        if by in (None, decision.actor)
        and (item is None or str(item) in decision.statement.members())
    ]


def labelled_pairs(
    decisions: Sequence[DecisionInfo], home: Mapping[str, str]
) -> dict[tuple[str, str], bool]:
    """Pairs of items, with whether they match. A stray that has left its bulk is in none."""
    labels = {}
    for decision in decisions:
        for a, b, is_match in _pairs(
            Statement(decision.together, decision.beside, decision.apart), home
        ):
            if a in home and b in home and is_match == (home[a] == home[b]):
                labels[min(a, b), max(a, b)] = is_match
    return labels


def _pairs(said: Statement[str], home: Mapping[str, str]) -> Iterator[tuple[str, str, bool]]:
    def present(bulk: Sequence[str]) -> list[str]:
        cluster = home_of(bulk, home)
        return [item for item in bulk if cluster is not None and home.get(item) == cluster]

    items = said.together
    for step in range(1, min(len(items) // 2, _PARTNERS) + 1):
        yield from ((a, items[(at + step) % len(items)], True) for at, a in enumerate(items))
    yield from ((a, b, True) for a, b in _across(items, present(said.beside)))
    for bulks in said.apart:
        for first, second in combinations(map(present, bulks), 2):
            yield from ((a, b, False) for a, b in _across(first, second))


def _across(first: Sequence[str], second: Sequence[str]) -> Iterator[tuple[str, str]]:
    few, many = sorted((first, second), key=len)
    if len(few) <= _PARTNERS:
        return product(few, many)
    partners = cycle(few)
    return ((a, b) for a in many for b in islice(partners, _PARTNERS))
