"""Which pieces a split cuts off.

A wrong cut costs the user one merge. A missed one costs another split, and that split's wrong
cuts. So a split cuts every piece that has a fair chance of being foreign, and if those are
unlikely to hold the fault, a few small suspects as well.
"""

from bisect import bisect, insort
from collections.abc import Iterable

import numpy as np

from clustermend.data.arrays import Floats, Ints, Mask, Pair
from clustermend.models.adaptive.features import PieceFeatures, extract_features
from clustermend.models.adaptive.glued import loose_parts
from clustermend.models.adaptive.heights import gaps_between
from clustermend.models.adaptive.scorer import Scorer
from clustermend.models.adaptive.units import Units, make_units
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group
from clustermend.trees.tree import Tree

# The scorer's log-odds level off here. Lower lets repeated feedback outweigh a confident scorer
# sooner; higher protects a plain cut from more mistaken merges.
_MOST_LOG_ODDS = 6
# The scorer was fitted on trust up to 2; more than that is a penalty. A lower threshold would
# penalise trust that the scorer has allowed for already, and a higher one would ignore some.
_FITTED_TRUST = 2
# The penalty for each merge, after the first, that a piece has come back by. Higher stops a cycle
# of cut and merge sooner, and makes a foreign piece that was merged back by mistake harder to cut.
_REJOIN_PENALTY = 2
# The penalty on a fully trusted piece while other units lack trust. Higher tries all of those
# first, which is right unless the merge that gave the trust was a mistake.
_TRUSTED_PENALTY = 3
# Every piece with a greater chance than this is cut. Lower saves split reports, and costs merges.
_CUT_CHANCE = 0.35
# A badly attached piece with this chance is taken to explain the report, which spares the well
# attached ones. Lower makes fewer wrong cuts, and more often leaves a second fault for later.
_EXPLAINS_REPORT = 0.7
# More pieces at once take a large lump apart in fewer reports, and do more harm if they are wrong.
_MOST_PIECES = 128

# If the cut pieces' chances add up to less than this, small suspects are cut too, in pools. Higher
# finds a hidden stray in fewer splits, and costs a merge for each pool that was innocent.
_EXPECTED_FOREIGN = 0.5
# More pools in one split search faster, and leave more merges to make.
_MOST_POOLS = 5
# A pool is closed once its suspects' chances add up to this. Higher makes fewer pools to merge
# back, and more of them must be split again.
_POOL_CHANCE = 0.25
# A larger pool would clear more suspects by one merge. But at the default η, three is the most for
# which a merge vouches for every one of them.
_POOL_UNITS = 3


def divide(
    cluster: Group, evidence: Evidence, scorer: Scorer, must_link: Ints | None, apart: Pair | None
) -> Ints:
    """A label for each member's part, of which there are two or more.

    Members with the same label in `must_link` stay together. `apart` has the indices of two members
    that must be parted; only the likeliest cut between them is then made.
    """
    if len(cluster) == 2:
        return np.arange(2)
    loose = loose_parts(cluster, evidence, must_link)
    if loose is not None and (apart is None or loose[apart[0]] != loose[apart[1]]):
        return loose
    units = make_units(cluster, evidence, must_link, apart)
    if len(units) == 2:
        return units.of_item
    ends = None if apart is None else (units.of_item.item(apart[0]), units.of_item.item(apart[1]))
    if units.scores is None:
        assert evidence.tree is not None
        return _on_bare_tree(units, evidence.tree, ends)[units.of_item]
    features = extract_features(units, units.scores, evidence.tree)
    log_odds = scorer(features.values, features)
    # The slight slope keeps the order of the pieces that reach the cap.
    log_odds = np.minimum(log_odds, _MOST_LOG_ODDS + log_odds / 100) - _feedback_penalty(features)
    log_odds = log_odds.round(6)
    if ends is None:
        return _cut(features, log_odds, units.scores)[units.of_item]
    members = features.pieces.members
    best = np.where(members[:, ends[0]] != members[:, ends[1]], log_odds, -np.inf).argmax()
    parts: Ints = members[best].astype(int)[units.of_item]
    return parts


def _feedback_penalty(features: PieceFeatures) -> Floats:
    """What repeated feedback takes off the log-odds. It has no bound, so it outweighs any scorer.

    One unit's trust holds back a small piece in full, and a large one in part.
    """
    trust, pieces = features.units.trust, features.pieces
    penalty: Floats = _REJOIN_PENALTY * np.maximum(features.joins - 1, 0)
    if trust.min() < 1:
        penalty += _TRUSTED_PENALTY * (features.values["vouched"] >= 1)
    if (excess := np.maximum(trust - _FITTED_TRUST, 0)).any():
        mean = pieces.members @ excess / pieces.sizes
        penalty += np.minimum((pieces.members * excess).max(axis=1), _POOL_UNITS * mean)
    return penalty


def _cut(features: PieceFeatures, log_odds: Floats, scores: Floats) -> Ints:
    """Each unit's part. Those that stay have the label 0."""
    members, sizes = features.pieces.members, features.pieces.sizes
    chances = _chances(log_odds)
    best, *others = (-log_odds).argsort(kind="stable").tolist()
    allowed = _compatible(features, best, explains_report=chances[best] > _EXPLAINS_REPORT)
    others = [piece for piece in others if allowed[piece]]
    likely = [piece for piece in others[: _MOST_PIECES - 1] if chances[piece] > _CUT_CHANCE]
    if likely:
        likely = np.array(likely)[~_parts_twins(members[likely], scores)].tolist()
    likely.insert(0, best)

    parts = np.zeros(members.shape[1], int)
    # The largest first, so that a piece inside another becomes a part of its own.
    for label, piece in enumerate(sorted(likely, key=sizes.item, reverse=True), 1):
        parts[members[piece] > 0] = label
    if (shortfall := _EXPECTED_FOREIGN - sum(chances[piece] for piece in likely)) > 0:
        small = (piece for piece in others if sizes[piece] <= _POOL_UNITS)
        suspects = ((members[piece].nonzero()[0].tolist(), chances[piece]) for piece in small)
        staying = set((parts == 0).nonzero()[0].tolist())
        for label, pool in enumerate(_pools(suspects, staying, shortfall), len(likely) + 1):
            parts[pool] = label
    return parts


def _parts_twins(members: Floats, scores: Floats) -> Mask:
    """Which pieces would part units whose similarities are all the same, as those of copies are."""
    np.fill_diagonal(profiles := scores.copy(), -np.inf)
    np.fill_diagonal(profiles, profiles.max(axis=1))
    keys = (profiles / (abs(profiles).max() or 1)).round(6) @ np.sin(np.arange(len(scores)) + 1)
    order = keys.argsort()
    is_twin = np.diff(keys[order]) < 1e-12
    parts: Mask = (members[:, order[:-1][is_twin]] != members[:, order[1:][is_twin]]).any(axis=1)
    return parts


def _chances(log_odds: Floats) -> list[float]:
    """Each piece's chance of being foreign, given that the report is right and one of them is."""
    # Log-odds that are all below -20 are raised together, which avoids underflow and keeps ratios.
    # Each of these is -log(1 - p), so their sum gives the chance that no piece is foreign.
    hazards = np.logaddexp(0, log_odds - min(log_odds.max() + 20, 0))
    chances: list[float] = (np.expm1(-hazards) / np.expm1(-hazards.sum())).tolist()
    return chances


def _compatible(features: PieceFeatures, best: int, explains_report: bool) -> Mask:
    """The pieces that may be cut along with the best: branches that nest with it, or avoid it."""
    pieces = features.pieces
    allowed = pieces.is_branch.copy()
    if not pieces.is_branch[best]:
        shared = pieces.members @ pieces.members[best]
        allowed &= (shared == 0) | (shared == np.minimum(pieces.sizes, pieces.sizes[best]))
    if explains_report and not features.well_attached[best]:
        allowed &= ~features.well_attached
    return allowed


def _pools(
    suspects: Iterable[tuple[list[int], float]], staying: set[int], shortfall: float
) -> list[list[int]]:
    """Suspects whose chances make up the shortfall. Weak ones share a pool, to share a merge.

    At least half of the units that would stay, and at least two, still do.
    """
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
        pooled, shortfall = pooled + chance, shortfall - chance
        if shortfall <= 0:
            break
    return pools


def _on_bare_tree(units: Units, tree: Tree, apart: Pair | None) -> Ints:
    """Of the branches that were merged back least often, the smaller one of the highest join."""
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
    # A merge gives the units of a large branch little trust, so count their merges as well. The
    # first two do not count: an item often enters that many just while its cluster is put together.
    merged_back = np.floor(units.trust) + np.maximum(units.joins - 2, 0)
    parts = np.zeros(len(units), int)
    parts[min(branches, key=lambda branch: merged_back[branch].min())] = 1
    return parts
