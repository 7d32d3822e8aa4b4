"""Choosing which members go along when a merge report says that two items belong together.

Each of the two items may be typical of its cluster, or may be a stray in it. A scorer gives every
other member the odds of being the same thing as the two, from the features below. *Named* is the
report's item in the member's own cluster, and *partner* is the report's other item. A *link* is a
similarity, standardised over both clusters. After any change here, fit the weights again.

| feature | measures |
|---|---|
| size, other_size | the sizes of the member's cluster and of the other (log) |
| within, other_within | the mean link within each cluster |
| across | the mean link between the clusters |
| pair | the link between the two items |
| named_own, partner_own | each item's mean link within its cluster |
| named_other, partner_other | each item's mean link to the other cluster |
| named_best, partner_best | each item's best link within its cluster |
| named_rank, partner_rank | the share of its cluster with a lower mean link within that cluster |
| named_trust, partner_trust | each item's trust, capped at 1 |
| named_joins, partner_joins | each item's number of joins, capped at 3 |
| own_trust, other_trust | the mean trust in each cluster |
| came_with_named | the share of the cluster that came by the same merge as the named item |
| to_named, to_partner | the member's link to each of the two items |
| to_own, to_other | the member's mean link to each cluster |
| best | the member's best link within its own cluster |
| closeness | the share of the member's cluster that is farther from the two items |
| trust | the member's trust, capped at 1 |
| came_along | whether the member came by the same merge as the named item |
"""

from typing import Any, NamedTuple

import numpy as np

from clustermend.data.arrays import Floats, Ints, Mask
from clustermend.models.adaptive.comparison import sampled_links
from clustermend.models.adaptive.memory import FULL_TRUST, JOINS, MERGE_STAMP, TRUST
from clustermend.models.adaptive.scorer import Scorer
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group

# A cluster joins whole if at least this share of it is expected to match the named items. A lower
# share saves a second report when the clusters are the same thing, but more often joins two
# clusters because of one stray.
_MIN_SHARE_TO_JOIN_WHOLE = 0.5
# If the cluster does not join whole, members with at least this chance follow the named item.
_MIN_CHANCE_TO_FOLLOW = 0.7
# In a merge of at most this many items, standardised links cannot tell near copies from unrelated
# items. There, any member that is as close to the named item as its partner is follows it.
_TINY_MERGE_SIZE = 5
# Standardised links are clipped to this many standard deviations.
_MAX_LINK = 5


class ScoredMembers(NamedTuple):
    """The members that the scorer is asked about, and the named items, as indices in the union."""

    members: Ints
    named: list[int]


def members_left_behind(
    union: Group, in_b: Mask, named: list[int], evidence: Evidence, scorer: Scorer
) -> Mask:
    """Mark the members of the union that stay in their cluster instead of being merged.

    A cluster in which the report names several items always joins whole.
    """
    sides = (~in_b, in_b)
    stays = np.zeros(len(union), bool)
    named_by_side = [[item for item in named if mask[item]] for mask in sides]
    in_doubt = [side for side in (0, 1) if len(named_by_side[side]) == 1 and sides[side].sum() > 1]
    if not in_doubt or evidence.similarity is None:
        return stays
    pair = [named_by_side[0][0], named_by_side[1][0]]
    links = _Links(union, in_b, pair, evidence)
    for side in in_doubt:
        members = np.flatnonzero(sides[side])
        members = members[members != pair[side]]
        features = links.features(members, side)
        log_odds = scorer(features, ScoredMembers(members, pair)).round(6)
        chances = (1 + np.tanh(log_odds / 2)) / 2  # This is the logistic function.
        if len(union) <= _TINY_MERGE_SIZE:
            chances[features["to_named"] >= features["pair"]] = 1
        if chances.mean() < _MIN_SHARE_TO_JOIN_WHOLE:
            stays[members[chances < _MIN_CHANCE_TO_FOLLOW]] = True
    return stays


class _Links:
    """The links and the memory from which the features are computed. Side 0 is `a`, 1 is `b`."""

    def __init__(self, union: Group, in_b: Mask, pair: list[int], evidence: Evidence) -> None:
        sample, scores = sampled_links(union.rows, in_b, evidence, pair)
        is_distinct = np.arange(len(union))[:, None] != sample
        sample_pairs = scores[sample][is_distinct[sample]]
        if deviation := sample_pairs.std():
            standardised = (scores - sample_pairs.mean()) / deviation
            scores = standardised.clip(-_MAX_LINK, _MAX_LINK).round(6)
        else:
            scores = scores * 0
        across = in_b[:, None] != in_b[sample]
        within = ~across & is_distinct
        self._sides = (~in_b, in_b)
        self._pair = pair
        self._to_pair = scores[:, sample.searchsorted(pair)]
        self._to_other = scores.mean(axis=1, where=across)
        self._to_own = scores.sum(axis=1, where=within) / within.sum(axis=1).clip(1)
        best_within = scores.max(axis=1, where=within, initial=-_MAX_LINK)
        self._best = np.where(within.any(axis=1), best_within, 0)
        self._memory = union.memory_or_zeros()
        self._trust = np.minimum(self._memory[:, TRUST] / FULL_TRUST, 1)

    def features(self, members: Ints, side: int) -> dict[str, Any]:
        """Return the features of some members of one side, by name."""
        own, other = self._sides[side], self._sides[1 - side]
        named = self._pair[side]
        stamps = self._memory[:, MERGE_STAMP]
        came_along = (stamps[members] == stamps[named]) & (stamps[named] != 0)
        nearness = self._to_pair[members].sum(axis=1)
        return {
            "size": np.log(own.sum()),
            "other_size": np.log(other.sum()),
            "within": self._to_own[own].mean(),
            "other_within": self._to_own[other].mean(),
            "across": self._to_other[own].mean(),
            "pair": self._to_pair[named, 1 - side],
            **self._item_features("named", side),
            **self._item_features("partner", 1 - side),
            "own_trust": self._trust[own].mean(),
            "other_trust": self._trust[other].mean(),
            "came_with_named": came_along.mean(),
            "to_named": self._to_pair[members, side],
            "to_partner": self._to_pair[members, 1 - side],
            "to_own": self._to_own[members],
            "to_other": self._to_other[members],
            "best": self._best[members],
            "closeness": _percentile_ranks(nearness, nearness),
            "trust": self._trust[members],
            "came_along": came_along,
        }

    def _item_features(self, role: str, side: int) -> dict[str, Any]:
        """Return the features of the report's item on one side, with `role` as their prefix."""
        item = self._pair[side]
        values = {
            "own": self._to_own[item],
            "other": self._to_other[item],
            "best": self._best[item],
            "rank": _percentile_ranks(
                self._to_own[self._sides[side]].round(6), self._to_own[item].round(6)
            ),
            "trust": self._trust[item],
            "joins": min(self._memory[item, JOINS], 3),
        }
        return {f"{role}_{name}": value for name, value in values.items()}


def _percentile_ranks(values: Floats, queries: Any) -> Any:
    """Return the share of `values` that lie below each query. An equal value counts as half."""
    ascending = np.sort(values)
    below = ascending.searchsorted(queries)
    at_or_below = ascending.searchsorted(queries, "right")
    return (below + at_or_below) / len(values) / 2
