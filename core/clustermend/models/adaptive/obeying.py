"""Making the model's guesses give way to decisions.

The model first guesses as if there were none. If that breaks any, a few other ways to carry out the
report are tried, and the first of those that break the fewest is taken.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from clustermend.data.arrays import Ints, Mask, Pair, Rows
from clustermend.decisions import Decisions, home_of
from clustermend.models.adaptive.merging import MERGED, MergeContext
from clustermend.models.adaptive.outliers import compare, is_stray
from clustermend.models.evidence import Evidence


class _Referee:
    """The decisions about some items. Parts are given as a label for each item."""

    def __init__(self, rows: Rows, decisions: Decisions) -> None:
        self.decisions = dict(sorted(decisions.items(), reverse=True))  # The newest first.
        self._index = {row: at for at, row in enumerate(rows.tolist())}

    def indices(self, rows: Iterable[int]) -> list[int]:
        """Where those of the rows stand that are among the items."""
        return [self._index[row] for row in rows if row in self._index]

    def homes(self, parts: Ints) -> dict[int, int]:
        return dict(zip(self._index, parts.tolist(), strict=True))

    def broken(self, parts: Ints) -> list[int]:
        home = self.homes(parts)
        return [number for number, said in self.decisions.items() if not said.holds(home)]

    def ties(self, may_tie: Callable[[set[int], Callable[[int], int]], bool], parts: Ints) -> Ints:
        """Label each item with the first of those that decisions tie it to.

        `may_tie` is asked, for the newest decision first, with the labels that it would unite and
        a function that gives an item's. Moved items are tied to one of their hosts: a typical one,
        if `parts` is any guide.
        """
        parent: dict[int, int] = {}

        def first(item: int) -> int:
            while item in parent:
                parent[item] = parent.get(parent[item], parent[item])
                item = parent[item]
            return item

        for said in self.decisions.values():
            items = self.indices(said.together)
            if items and (hosts := self.indices(said.beside)):
                items.append(hosts[parts[hosts].tolist().index(_commonest(parts[hosts]))])
            if len(labels := set(map(first, items))) > 1 and may_tie(labels, first):
                lowest, *others = sorted(labels)
                parent.update(dict.fromkeys(others, lowest))
        ties = np.arange(len(self._index))
        ties[list(parent)] = [first(item) for item in list(parent)]
        return ties

    def reunited(self, parts: Ints) -> Ints:
        """The parts, with items that belong together put where most of them or their hosts are."""
        parts = parts.copy()
        for said in reversed(self.decisions.values()):
            if items := self.indices(said.together):
                parts[items] = _commonest(parts[self.indices(said.beside) or items])
        return parts


def obedient_split(
    rows: Rows,
    decisions: Decisions,
    guess: Ints,
    apart: Pair | None,
    cut: Callable[[Ints], Ints],
) -> tuple[Ints, list[int], bool]:
    """The parts, the decisions that changed them, and whether they still break any.

    `cut` guesses again, given ties to keep.
    """
    referee, groups = _Referee(rows, decisions), len(rows)
    if not (at_stake := referee.broken(guess)):
        return guess, [], False

    def leaves_a_cut(labels: set[int], first: Callable[[int], int]) -> bool:
        nonlocal groups
        if len(labels) == groups or (apart and labels.issuperset(map(first, apart))):
            return False
        groups -= len(labels) - 1
        return True

    tied = cut(referee.ties(leaves_a_cut, guess))
    ways = [guess, tied, referee.reunited(guess), referee.reunited(tied)]
    splits = (way for way in ways if np.ptp(way[list(apart)] if apart else way))
    best = min(splits, key=lambda way: len(referee.broken(way)))
    broken = referee.broken(best)
    return best, sorted(set(at_stake).difference(broken)), bool(broken)


def obedient_merge(
    context: MergeContext, decisions: Decisions, guess: Ints, evidence: Evidence
) -> tuple[Ints, list[int]]:
    """The parts, and the decisions that changed them. In a tie, older decisions give way."""
    referee = _Referee(context.union.rows, decisions)
    if not (at_stake := referee.broken(guess)):
        return guess, []
    best, fewest = guess, at_stake
    for way in _other_merges(context, referee, guess, evidence):
        if (len(broken := referee.broken(way)), broken) < (len(fewest), fewest):
            best, fewest = way, broken
        if not fewest:
            break
    return best, sorted(set(at_stake).difference(fewest))


def _other_merges(
    context: MergeContext, referee: _Referee, guess: Ints, evidence: Evidence
) -> Iterator[Ints]:
    """From the nearest to the guess to the farthest. All leave the named items merged."""
    in_b, named, rows = context.in_b, context.named, context.union.rows
    ties = referee.ties(lambda *_: True, guess)
    with_ties = np.where(np.isin(ties, ties[guess == MERGED]), MERGED, guess)
    yield with_ties
    if not named:
        yield referee.reunited(guess)
    comparison = compare(rows, in_b, evidence)

    def may_stay_out(items: Mask) -> bool:
        """A report on whole clusters speaks of every member that is not plainly a stray."""
        if named:
            return not items[named].any()
        is_few = 2 * items.sum() <= (in_b == in_b[items.argmax()]).sum()
        return is_few and is_stray(rows, items, evidence)

    for parts in (with_ties, np.full(len(rows), MERGED)):
        out = _in_the_way(referee, parts, ties, comparison.to_other.tolist(), may_stay_out)
        yield np.where(out, context.leaving_out(out), parts)
    # Only the named items cross: first with all that is tied to them, and then alone.
    for labels in (ties, np.arange(len(rows))):
        for item in sorted(named, key=lambda item: -comparison.pull[item]):
            yield context.leaving_out((in_b == in_b[item]) & ~np.isin(labels, labels[named]))


def _in_the_way(
    referee: _Referee,
    parts: Ints,
    ties: Ints,
    fit: Sequence[float],
    may_stay_out: Callable[[Mask], bool],
) -> Mask:
    """Of merged items that belong apart, those that fit worst, with all that is tied to them."""
    home, out = referee.homes(parts), np.zeros(len(parts), bool)
    for bulks in (bulks for said in referee.decisions.values() for bulks in said.apart):
        inside = [referee.indices(bulk) for bulk in bulks if home_of(bulk, home) == MERGED]
        inside = [items for items in inside if not out[items].all()]
        excess = len(inside) - 1
        for items in sorted(inside, key=lambda items: fit[items[0]]):
            if (
                excess > 0
                and (group := ties == ties[items[0]])[items].all()
                and may_stay_out(group)
            ):
                out |= group
                excess -= 1
    return out


def _commonest(labels: Ints) -> int:
    found: int = Counter(labels.tolist()).most_common(1)[0][0]
    return found
