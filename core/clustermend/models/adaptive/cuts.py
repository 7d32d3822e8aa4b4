"""Choosing which pieces a split cuts off.

A wrong cut costs the user one merge. A missed cut costs another split, plus that split's own wrong
cuts. A split therefore cuts off every piece that has a fair chance of being foreign. If those
pieces are unlikely to contain the fault, it also cuts off a few *pools*: small sets of suspects
that leave together, so that one merge can clear them all.
"""

from bisect import bisect, insort
from collections.abc import Iterable

import numpy as np

from clustermend.data.arrays import Floats, Ints, Mask, Pair
from clustermend.models.adaptive.features import PieceFeatures, extract_features
from clustermend.models.adaptive.heights import gaps_between
from clustermend.models.adaptive.multiway_cut import multiway_parts
from clustermend.models.adaptive.scorer import Scorer
from clustermend.models.adaptive.units import Units, make_units
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group
from clustermend.trees.tree import Tree

# The cap on the scorer's log-odds. A lower cap lets repeated feedback outweigh a confident scorer
# sooner. A higher cap lets an obvious cut withstand more mistaken merges.
_MAX_LOG_ODDS = 6
# The scorer was fitted on trust up to this value, so only the excess is added as a penalty. A lower
# value would penalise trust that the scorer already allows for. A higher one would ignore some.
_MAX_FITTED_TRUST = 2
# The penalty for each merge, after the first, that has brought a piece back. A higher penalty stops
# a cycle of cutting and merging sooner, but makes it harder to cut off a foreign piece that was
# merged back by mistake.
_REJOIN_PENALTY = 2
# The penalty on a fully trusted piece while other units lack trust. A higher penalty tries all the
# untrusted units first, which is right unless the merge that gave the trust was a mistake.
_TRUSTED_PENALTY = 3

# Every piece whose chance of being foreign exceeds this is cut off. A lower value saves split
# reports, but costs more merges.
_MIN_CHANCE_TO_CUT = 0.35
# A poorly attached piece whose chance exceeds this is taken to explain the report, and the well
# attached pieces are then spared. A lower value makes fewer wrong cuts, but more often leaves a
# second fault for later.
_MIN_CHANCE_TO_EXPLAIN = 0.7
# The most pieces that one split cuts off, not counting pools. A higher limit takes a large mixed
# cluster apart in fewer reports, but does more harm when the cuts are wrong.
_MAX_PIECES = 128

# If the chances of the cut pieces add up to less than this, pools are cut off too. A higher value
# finds a hidden stray in fewer splits, but costs a merge for each innocent pool.
_MIN_EXPECTED_FOREIGN = 0.5
# The most pools that one split cuts off. More pools search faster, but leave more merges to make.
_MAX_POOLS = 5
# A pool is closed once its suspects' chances add up to this. A higher value makes fewer pools to
# merge back, but more of them have to be split again.
_FULL_POOL_CHANCE = 0.25
# The most units in a pool. A larger pool would clear more suspects with one merge, but at the
# default η, three is the largest size at which a merge vouches for every member.
_MAX_POOL_UNITS = 3


def split_labels(
    cluster: Group, evidence: Evidence, scorer: Scorer, must_link: Ints | None, apart: Pair | None
) -> Ints:
    """Split a cluster into two or more parts, and return the label of each member's part.

    Args:
        must_link: for each member, the index of the first member of its must-link group. Members
            of one group stay together.
        apart: the indices of two members that must be separated. Of the scored pieces, only the
            likeliest one that separates them is then cut off.
    """
    if len(cluster) == 2:
        return np.arange(2)
    multiway = multiway_parts(cluster, evidence, must_link)
    if multiway is not None and (apart is None or multiway[apart[0]] != multiway[apart[1]]):
        return multiway
    units = make_units(cluster, evidence, must_link, apart)
    if len(units) == 2:
        return units.of_item
    units_apart = None
    if apart is not None:
        units_apart = units.of_item.item(apart[0]), units.of_item.item(apart[1])
    if units.scores is None:
        assert evidence.tree is not None
        return _split_on_bare_tree(units, evidence.tree, units_apart)[units.of_item]
    features = extract_features(units, units.scores, evidence.tree)
    log_odds = scorer(features.values, features)
    # The cap has a slight slope, so that pieces which reach it keep their order.
    log_odds = np.minimum(log_odds, _MAX_LOG_ODDS + log_odds / 100) - _feedback_penalty(features)
    log_odds = log_odds.round(6)
    if units_apart is None:
        return _cut_likely_pieces(features, log_odds, units.scores)[units.of_item]
    members = features.pieces.members
    separates = members[:, units_apart[0]] != members[:, units_apart[1]]
    best = np.where(separates, log_odds, -np.inf).argmax()
    parts: Ints = members[best].astype(int)[units.of_item]
    return parts


def _feedback_penalty(features: PieceFeatures) -> Floats:
    """Return the amount by which earlier feedback lowers each piece's log-odds.

    The penalty has no upper bound, so repeated feedback outweighs any scorer in the end. The trust
    of a single unit counts in full for a small piece, and only in part for a large piece.
    """
    trust, pieces = features.units.trust, features.pieces
    penalty: Floats = _REJOIN_PENALTY * np.maximum(features.joins - 1, 0)
    if trust.min() < 1:
        penalty += _TRUSTED_PENALTY * (features.values["vouched"] >= 1)
    excess = np.maximum(trust - _MAX_FITTED_TRUST, 0)
    if excess.any():
        mean = pieces.members @ excess / pieces.sizes
        penalty += np.minimum((pieces.members * excess).max(axis=1), _MAX_POOL_UNITS * mean)
    return penalty


def _cut_likely_pieces(features: PieceFeatures, log_odds: Floats, scores: Floats) -> Ints:
    """Choose the pieces and pools to cut off. Return each unit's part, with 0 for the rest."""
    members, sizes = features.pieces.members, features.pieces.sizes
    chances = _chances(log_odds)
    best, *others = (-log_odds).argsort(kind="stable").tolist()
    allowed = _compatible_pieces(
        features, best, explains_report=chances[best] > _MIN_CHANCE_TO_EXPLAIN
    )
    others = [piece for piece in others if allowed[piece]]
    likely = [piece for piece in others[: _MAX_PIECES - 1] if chances[piece] > _MIN_CHANCE_TO_CUT]
    if likely:
        likely = np.array(likely)[~_separates_duplicates(members[likely], scores)].tolist()
    likely.insert(0, best)

    parts = np.zeros(members.shape[1], int)
    # Label the largest pieces first, so that a piece inside another becomes a part of its own.
    for label, piece in enumerate(sorted(likely, key=sizes.item, reverse=True), 1):
        parts[members[piece] > 0] = label

    shortfall = _MIN_EXPECTED_FOREIGN - sum(chances[piece] for piece in likely)
    if shortfall > 0:
        small = (piece for piece in others if sizes[piece] <= _MAX_POOL_UNITS)
        suspects = ((members[piece].nonzero()[0].tolist(), chances[piece]) for piece in small)
        staying = set((parts == 0).nonzero()[0].tolist())
        for label, pool in enumerate(_make_pools(suspects, staying, shortfall), len(likely) + 1):
            parts[pool] = label
    return parts


def _separates_duplicates(members: Floats, scores: Floats) -> Mask:
    """Mark the pieces that would separate duplicates: units with identical similarities."""
    # A unit's similarity to itself is unknown, so use its highest similarity to any other unit.
    profiles = scores.copy()
    np.fill_diagonal(profiles, -np.inf)
    np.fill_diagonal(profiles, profiles.max(axis=1))
    # Hash each row by projecting it on an irregular vector. Sorting then makes duplicates adjacent.
    keys = (profiles / (abs(profiles).max() or 1)).round(6) @ np.sin(np.arange(len(scores)) + 1)
    order = keys.argsort()
    equals_next = np.diff(keys[order]) < 1e-12
    first, second = order[:-1][equals_next], order[1:][equals_next]
    separates: Mask = (members[:, first] != members[:, second]).any(axis=1)
    return separates


def _chances(log_odds: Floats) -> list[float]:
    """Return each piece's chance of being foreign, given that at least one piece is foreign."""
    # If all log-odds are below -20, raise them together. That avoids underflow and keeps ratios.
    shifted = log_odds - min(log_odds.max() + 20, 0)
    # Each hazard is -log(1 - p), so their sum gives the chance that no piece is foreign.
    hazards = np.logaddexp(0, shifted)
    chances: list[float] = (np.expm1(-hazards) / np.expm1(-hazards.sum())).tolist()
    return chances


def _compatible_pieces(features: PieceFeatures, best: int, explains_report: bool) -> Mask:
    """Mark the pieces that may be cut off along with the best piece.

    They are the branches that contain the best piece, lie inside it, or share no unit with it. If a
    poorly attached best piece explains the report, well attached branches are excluded.
    """
    pieces = features.pieces
    allowed = pieces.is_branch.copy()
    if not pieces.is_branch[best]:
        shared = pieces.members @ pieces.members[best]
        allowed &= (shared == 0) | (shared == np.minimum(pieces.sizes, pieces.sizes[best]))
    if explains_report and not features.well_attached[best]:
        allowed &= ~features.well_attached
    return allowed


def _make_pools(
    suspects: Iterable[tuple[list[int], float]], staying: set[int], shortfall: float
) -> list[list[int]]:
    """Gather suspects into pools until their chances make up the shortfall.

    Weak suspects share a pool, so that one merge can clear them all. At least half of the `staying`
    units, and at least two, are left in place. Pooled units are removed from `staying`.

    Args:
        suspects: the units and the chance of each small piece, likeliest first.
    """
    pools: list[list[int]] = []
    min_staying = max(len(staying) // 2, 2)
    pool_chance = 1.0  # This counts as full, so the first suspect opens a pool.
    for units, chance in suspects:
        if len(staying) - len(units) < min_staying or not staying.issuperset(units):
            continue
        if pool_chance >= _FULL_POOL_CHANCE or len(pools[-1]) + len(units) > _MAX_POOL_UNITS:
            if len(pools) == _MAX_POOLS:
                break
            pools.append([])
            pool_chance = 0
        pools[-1] += units
        staying.difference_update(units)
        pool_chance += chance
        shortfall -= chance
        if shortfall <= 0:
            break
    return pools


def _split_on_bare_tree(units: Units, tree: Tree, apart: Pair | None) -> Ints:
    """Split without similarities, and return each unit's part.

    The candidates are the smaller branch of each join. Among those that were merged back least
    often, the branch of the highest join is cut off.
    """
    assert units.positions is not None
    order = units.positions.argsort()
    sizes = tree.size[gaps_between(tree, units.positions[order])]
    bounds = [0, len(units)]
    branches = []
    for cut in ((-sizes).argsort(kind="stable") + 1).tolist():
        after = bisect(bounds, cut)
        sides = order[bounds[after - 1] : cut], order[cut : bounds[after]]
        branches += [side for side in sides if 2 * len(side) <= sum(map(len, sides))]
        insort(bounds, cut)
    if apart is not None:
        branches = [branch for branch in branches if (apart[0] in branch) != (apart[1] in branch)]
    # A merge gives little trust to the units of a large branch, so count their joins as well. The
    # first two are ignored, because an item often has that many from when its cluster was formed.
    merged_back = np.floor(units.trust) + np.maximum(units.joins - 2, 0)
    parts = np.zeros(len(units), int)
    parts[min(branches, key=lambda branch: merged_back[branch].min())] = 1
    return parts
