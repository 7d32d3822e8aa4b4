"""Which pieces a split cuts off.

A wrong cut costs the user one merge. A missed one costs another split, and that split's wrong
cuts. So a split cuts every piece that has a fair chance of being foreign, and if those are
unlikely to hold the fault, a few small suspects as well.
"""

from bisect import bisect, insort
from collections.abc import Iterable

import numpy as np

from clustermend.adaptive.clues import Survey, survey
from clustermend.adaptive.heights import gaps_between
from clustermend.adaptive.judge import Judge
from clustermend.adaptive.units import Units, gather
from clustermend.arrays import Floats, Ints, Pair
from clustermend.evidence import Evidence
from clustermend.groups import Group
from clustermend.tree import Tree

_PLAIN = 6  # Log-odds level off here, so that feedback can outweigh them.
_USUAL_TRUST = 2  # The judge knows what so much means.
_CLEARED = 3  # off the odds of a piece that is vouched for, while others are not
_FAIR_CHANCE = 0.35
_EXPLAINS = 0.7
_MOST_PIECES = 32
_ENOUGH = 0.5  # foreign pieces that a split should expect among those it cuts
_MOST_POOLS = 5
_POOL_CHANCE = 0.15
_POOL_UNITS = 3  # At the default η, a merge vouches for every one of so few.


def divide(
    cluster: Group, evidence: Evidence, judge: Judge, tied: Ints | None, apart: Pair | None
) -> Ints:
    """A number for each member's part, of which there are two or more.

    Members with the same label in `tied` stay together. If two members are to be `apart`, only
    the likeliest cut between them is made.
    """
    if len(cluster) == 2:
        return np.arange(2)
    units = gather(cluster, evidence, tied, apart)
    if len(units) == 2:
        return units.of_item
    ends = None if apart is None else (units.of_item.item(apart[0]), units.of_item.item(apart[1]))
    if units.scores is None:
        assert evidence.tree is not None
        return _on_bare_tree(units, evidence.tree, ends)[units.of_item]
    seen = survey(units, units.scores, evidence.tree)
    odds = judge(seen)
    odds = np.minimum(odds, _PLAIN + odds / 100) - _insistence(seen)
    odds = odds.round(6)
    if ends is None:
        return _cut(seen, odds)[units.of_item]
    members = seen.pieces.members
    best = np.where(members[:, ends[0]] != members[:, ends[1]], odds, -np.inf).argmax()
    parts: Ints = members[best].astype(int)[units.of_item]
    return parts


def _insistence(seen: Survey) -> Floats:
    """What repeated feedback takes off the odds. It has no bound, so it outweighs any judge.

    One unit's trust holds back a small piece in full, and a large one in part.
    """
    taken: Floats = 2 * np.maximum(seen.joins - 1, 0)
    if seen.units.trust.min() < 1:
        taken += _CLEARED * (seen.clues["vouched"] >= 1)
    if (excess := np.maximum(seen.units.trust - _USUAL_TRUST, 0)).any():
        members = seen.pieces.members
        mean = members @ excess / members.sum(axis=1)
        taken += np.minimum((members * excess).max(axis=1), _POOL_UNITS * mean)
    return taken


def _cut(seen: Survey, odds: Floats) -> Ints:
    pieces = seen.pieces
    # The chances, given that at least one piece is foreign.
    weights = np.logaddexp(0, odds - min(odds.max() + 20, 0))
    chances = (np.expm1(-weights) / np.expm1(-weights.sum())).tolist()
    best, *others = (-odds).argsort(kind="stable").tolist()
    members = pieces.members
    fits = np.arange(len(odds)) < pieces.branches
    sizes = members.sum(axis=1)
    if best >= pieces.branches:
        shared = members @ members[best]
        fits &= (shared == 0) | (shared == np.minimum(sizes, sizes[best]))
    if chances[best] > _EXPLAINS and not seen.at_home[best]:
        fits &= ~seen.at_home  # The report is explained, so these get the benefit of the doubt.
    others = [piece for piece in others if fits[piece]]
    likely = [
        best,
        *(piece for piece in others[: _MOST_PIECES - 1] if chances[piece] > _FAIR_CHANCE),
    ]

    parts = np.zeros(members.shape[1], int)
    for number, piece in enumerate(sorted(likely, key=sizes.item, reverse=True), 1):
        parts[members[piece] > 0] = number
    if (wanting := _ENOUGH - sum(chances[piece] for piece in likely)) > 0:
        small = (piece for piece in others if sizes[piece] <= _POOL_UNITS)
        suspects = ((members[piece].nonzero()[0].tolist(), chances[piece]) for piece in small)
        staying = set((parts == 0).nonzero()[0].tolist())
        for number, pool in enumerate(_pools(suspects, staying, wanting), len(likely) + 1):
            parts[pool] = number
    return parts


def _pools(
    suspects: Iterable[tuple[list[int], float]], staying: set[int], wanting: float
) -> list[list[int]]:
    """The next suspects, with the weak ones put together so that one merge can clear them."""
    pools: list[list[int]] = []
    pooled, fewest = 1.0, max(len(staying) // 2, 2)
    for units, chance in suspects:
        if len(staying) - len(units) < fewest or not staying.issuperset(units):
            continue
        if pooled >= _POOL_CHANCE or len(pools[-1]) + len(units) > _POOL_UNITS:
            if len(pools) == _MOST_POOLS:
                break
            pools.append([])
            pooled = 0
        pools[-1] += units
        staying.difference_update(units)
        pooled, wanting = pooled + chance, wanting - chance
        if wanting <= 0:
            break
    return pools


def _on_bare_tree(units: Units, tree: Tree, apart: Pair | None) -> Ints:
    """The smaller branch of the highest join, as in the paper, but of those least merged back."""
    assert units.positions is not None
    order = units.positions.argsort()
    sizes = tree.size[gaps_between(tree, units.positions[order])]
    bounds, branches = [0, len(units)], []
    for cut in ((-sizes).argsort(kind="stable") + 1).tolist():
        after = bisect(bounds, cut)
        sides = order[bounds[after - 1] : cut], order[cut : bounds[after]]
        branches += [side for side in sides if 2 * len(side) <= sum(map(len, sides))]
        insort(bounds, cut)
    if apart is not None:
        branches = [branch for branch in branches if (apart[0] in branch) != (apart[1] in branch)]
    refusals = np.floor(units.trust) + np.maximum(units.joins - 2, 0)
    parts = np.zeros(len(units), int)
    parts[min(branches, key=lambda branch: refusals[branch].min())] = 1
    return parts
