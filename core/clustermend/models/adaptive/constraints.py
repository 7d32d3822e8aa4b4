"""Adjusting the model's guess at an edit so that it respects decisions.

The model first guesses as if there were no decisions. If the guess breaks any, a few other ways to
carry out the report are tried, and the first of those that break the fewest decisions is taken.

Throughout this module, items are indices into the edit's rows, and an outcome (`parts`) is an array
with the label of each item's part.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from clustermend.data.arrays import Ints, Mask, Pair, Rows
from clustermend.decisions import Decisions, majority_cluster
from clustermend.models.adaptive.comparison import compare_clusters, is_stray
from clustermend.models.adaptive.merging import MERGED, MergeContext
from clustermend.models.evidence import Evidence


class _Constraints:
    """The decisions about the items of one edit, against which outcomes are checked."""

    def __init__(self, rows: Rows, decisions: Decisions) -> None:
        self.decisions = dict(sorted(decisions.items(), reverse=True))  # Newest first.
        self._index = {row: at for at, row in enumerate(rows.tolist())}

    def indices(self, rows: Iterable[int]) -> list[int]:
        """Return the indices of the given rows, skipping rows that are not in the edit."""
        return [self._index[row] for row in rows if row in self._index]

    def part_of_row(self, parts: Ints) -> dict[int, int]:
        """Map each row to the label of its part."""
        return dict(zip(self._index, parts.tolist(), strict=True))

    def broken(self, parts: Ints) -> list[int]:
        """Return the numbers of the decisions that an outcome breaks, newest first."""
        part_of = self.part_of_row(parts)
        return [
            number for number, statement in self.decisions.items() if not statement.holds(part_of)
        ]

    def must_link_groups(
        self, may_tie: Callable[[set[int], Callable[[int], int]], bool], parts: Ints
    ) -> Ints:
        """Label each item with the lowest index in its must-link group.

        A must-link group is a set of items that decisions tie together. Moved items are also tied
        to one member of the cluster that they were moved to. To choose a typical member, we take
        one from the part in `parts` that holds most of them.

        `may_tie` can veto a decision. It is called for the newest decision first, with the labels
        that the decision would unite and a function that returns an item's current label.
        """
        parent: dict[int, int] = {}  # This is a union-find forest.

        def find(item: int) -> int:
            while item in parent:
                parent[item] = parent.get(parent[item], parent[item])
                item = parent[item]
            return item

        for statement in self.decisions.values():
            items = self.indices(statement.together)
            if items and (hosts := self.indices(statement.beside)):
                host_parts = parts[hosts]
                items.append(hosts[host_parts.tolist().index(_most_common(host_parts))])
            labels = set(map(find, items))
            if len(labels) > 1 and may_tie(labels, find):
                lowest, *others = sorted(labels)
                parent.update(dict.fromkeys(others, lowest))
        must_link = np.arange(len(self._index))
        must_link[list(parent)] = [find(item) for item in list(parent)]
        return must_link

    def reunited(self, parts: Ints) -> Ints:
        """Return the outcome with each decision's `together` items put into one part.

        They go to the part with most of the decision's `beside` items, or else with most of their
        own number. The newest decision is applied last, so it wins.
        """
        parts = parts.copy()
        for statement in reversed(self.decisions.values()):
            if items := self.indices(statement.together):
                parts[items] = _most_common(parts[self.indices(statement.beside) or items])
        return parts


def constrained_split(
    rows: Rows,
    decisions: Decisions,
    guess: Ints,
    apart: Pair | None,
    cut: Callable[[Ints], Ints],
) -> tuple[Ints, list[int], bool]:
    """Adjust a split so that it breaks as few decisions as possible.

    Args:
        guess: the outcome that the model chose without regard to decisions.
        apart: two items that the split must separate.
        cut: makes another guess that keeps the given must-link groups whole.

    Returns:
        The outcome, the decisions that it saves from being broken, and whether it still breaks any.
    """
    constraints = _Constraints(rows, decisions)
    if not (broken_by_guess := constraints.broken(guess)):
        return guess, [], False
    group_count = len(rows)

    def leaves_a_cut(labels: set[int], find: Callable[[int], int]) -> bool:
        """Allow a tie unless it would join all items, or the two that must be separated."""
        nonlocal group_count
        if len(labels) == group_count or (apart and labels.issuperset(map(find, apart))):
            return False
        group_count -= len(labels) - 1
        return True

    tied = cut(constraints.must_link_groups(leaves_a_cut, guess))
    outcomes = [guess, tied, constraints.reunited(guess), constraints.reunited(tied)]
    # An outcome is a split only if it has several labels, and different ones for `apart`.
    splits = (outcome for outcome in outcomes if np.ptp(outcome[list(apart)] if apart else outcome))
    best = min(splits, key=lambda outcome: len(constraints.broken(outcome)))
    broken = constraints.broken(best)
    return best, sorted(set(broken_by_guess).difference(broken)), bool(broken)


def constrained_merge(
    context: MergeContext, decisions: Decisions, guess: Ints, evidence: Evidence
) -> tuple[Ints, list[int]]:
    """Adjust a merge so that it breaks as few decisions as possible, and preferably older ones.

    Returns the outcome, and the decisions that it saves from being broken.
    """
    constraints = _Constraints(context.union.rows, decisions)
    if not (broken_by_guess := constraints.broken(guess)):
        return guess, []
    best, broken_by_best = guess, broken_by_guess
    for outcome in _alternative_merges(context, constraints, guess, evidence):
        broken = constraints.broken(outcome)
        if (len(broken), broken) < (len(broken_by_best), broken_by_best):
            best, broken_by_best = outcome, broken
        if not broken_by_best:
            break
    return best, sorted(set(broken_by_guess).difference(broken_by_best))


def _alternative_merges(
    context: MergeContext, constraints: _Constraints, guess: Ints, evidence: Evidence
) -> Iterator[Ints]:
    """Yield other outcomes, those most like the guess first. All keep the named items merged."""
    in_b, named = context.in_b, context.named
    rows = context.union.rows

    # 1. Bring back the items that the guess separates from their must-link group.
    must_link = constraints.must_link_groups(lambda *_: True, guess)
    with_linked = np.where(np.isin(must_link, must_link[guess == MERGED]), MERGED, guess)
    yield with_linked
    if not named:
        yield constraints.reunited(guess)

    # 2. Leave out the items that decisions keep apart from other merged items.
    comparison = compare_clusters(rows, in_b, evidence)

    def may_stay_out(items: Mask) -> bool:
        """Return whether the report allows these items to be left out of the merge."""
        if named:
            return not items[named].any()
        # A report on whole clusters covers every member that is not clearly a stray.
        is_at_most_half = 2 * items.sum() <= (in_b == in_b[items.argmax()]).sum()
        return is_at_most_half and is_stray(rows, items, evidence)

    for parts in (with_linked, np.full(len(rows), MERGED)):
        left_out = _conflicting_items(
            constraints, parts, must_link, comparison.to_other.tolist(), may_stay_out
        )
        yield np.where(left_out, context.leaving_out(left_out), parts)

    # 3. Move only the named items across: first with their must-link groups, and then alone.
    for labels in (must_link, np.arange(len(rows))):
        for item in sorted(named, key=lambda item: -comparison.pull[item]):
            same_side = in_b == in_b[item]
            yield context.leaving_out(same_side & ~np.isin(labels, labels[named]))


def _conflicting_items(
    constraints: _Constraints,
    parts: Ints,
    must_link: Ints,
    fit: Sequence[float],
    may_stay_out: Callable[[Mask], bool],
) -> Mask:
    """Mark the merged items to leave out, so that groups which belong apart are not joined.

    Of such groups, those with the lowest `fit` (similarity to the other cluster) are left out
    first, each with its whole must-link group.
    """
    part_of = constraints.part_of_row(parts)
    left_out = np.zeros(len(parts), bool)
    for statement in constraints.decisions.values():
        for groups in statement.apart:
            merged = [
                constraints.indices(g) for g in groups if majority_cluster(g, part_of) == MERGED
            ]
            merged = [items for items in merged if not left_out[items].all()]
            excess = len(merged) - 1  # One of the groups may stay in the merge.
            for items in sorted(merged, key=lambda items: fit[items[0]]):
                if excess == 0:
                    break
                linked = must_link == must_link[items[0]]
                if linked[items].all() and may_stay_out(linked):
                    left_out |= linked
                    excess -= 1
    return left_out


def _most_common(labels: Ints) -> int:
    label: int = Counter(labels.tolist()).most_common(1)[0][0]
    return label
