"""Who goes along when a report says that two items belong together.

Each of the two may be typical of its cluster, or a stray in it. A scorer gives each member the odds
of being the same thing as they are, from these features. *Named* is the report's item in the
member's own cluster, *partner* the other one, and links are similarities, standardised over both
clusters. After any change here, fit the weights again.

| feature | measures |
|---|---|
| size, other_size | the sizes of the member's cluster and of the other (log) |
| within, other_within | the mean link within each |
| across | the mean link between them |
| pair | the link between the two items |
| named_own, partner_own | each one's mean link within its cluster |
| named_other, partner_other | each one's mean link to the other cluster |
| named_best, partner_best | each one's best link within its cluster |
| named_rank, partner_rank | the share of its cluster that is less at home there |
| named_trust, partner_trust | each one's trust, up to 1 |
| named_joins, partner_joins | the merges that each has entered, up to 3 |
| own_trust, other_trust | the mean trust in each cluster |
| came_with_named | the share of the cluster that came by the same merge as the named item |
| to_named, to_partner | the member's link to each |
| to_own, to_other | its mean link to each cluster |
| best | its best link within its own |
| closeness | the share of its cluster that is farther from the two items |
| trust | its own trust, up to 1 |
| came_along | whether it came by the same merge as the named item |
"""

from typing import Any, NamedTuple

import numpy as np

from clustermend.data.arrays import Floats, Ints, Mask
from clustermend.models.adaptive.memory import FULL_TRUST, JOINS, MERGE_STAMP, TRUST
from clustermend.models.adaptive.outliers import sampled_links
from clustermend.models.adaptive.scorer import Scorer
from clustermend.models.evidence import Evidence
from clustermend.models.group import Group

# A cluster joins whole if so much of it is expected to belong. Lower saves a second report where
# the clusters are the same, and more often joins two on one stray's word.
_WHOLE = 0.5
# Otherwise members with this chance go along with the named item.
_ALONG = 0.7
# Among so few items, standardised links cannot tell near copies from strangers. So whoever is as
# close to the named item as its partner is goes along.
_FEW = 5


class Crossing(NamedTuple):
    """The members of a merge that are scored, as indices in its union, and the named items."""

    members: Ints
    named: list[int]


def staying(union: Group, in_b: Mask, named: list[int], evidence: Evidence, scorer: Scorer) -> Mask:
    """The members that stay where they are. A cluster with several named items joins whole."""
    sides, stays = (~in_b, in_b), np.zeros(len(union), bool)
    ends = [[at for at in named if side[at]] for side in sides]
    in_doubt = [n for n in (0, 1) if len(ends[n]) == 1 < sides[n].sum()]
    if not in_doubt or evidence.similarity is None:
        return stays
    pair = [ends[0][0], ends[1][0]]
    links = _Links(union, in_b, pair, evidence)
    for n in in_doubt:
        members = np.flatnonzero(sides[n])
        members = members[members != pair[n]]
        features = links.features(members, n)
        log_odds = scorer(features, Crossing(members, pair)).round(6)
        chances = (1 + np.tanh(log_odds / 2)) / 2
        if len(union) <= _FEW:
            chances[features["to_named"] >= features["pair"]] = 1
        if chances.mean() < _WHOLE:
            stays[members[chances < _ALONG]] = True
    return stays


class _Links:
    def __init__(self, union: Group, in_b: Mask, pair: list[int], evidence: Evidence) -> None:
        sample, scores = sampled_links(union.rows, in_b, evidence, pair)
        is_other = np.arange(len(union))[:, None] != sample
        known = scores[sample][is_other[sample]]
        spread = known.std()
        scores = ((scores - known.mean()) / spread).clip(-5, 5).round(6) if spread else scores * 0
        across = in_b[:, None] != in_b[sample]
        within = ~across & is_other
        self._sides, self._pair = (~in_b, in_b), pair
        self._to_pair = scores[:, sample.searchsorted(pair)]
        self._other = scores.mean(axis=1, where=across)
        self._own = scores.sum(axis=1, where=within) / within.sum(axis=1).clip(1)
        self._best = np.where(within.any(axis=1), scores.max(axis=1, where=within, initial=-5), 0)
        self._memory = union.memory_or_zeros()
        self._trust = np.minimum(self._memory[:, TRUST] / FULL_TRUST, 1)

    def features(self, members: Ints, n: int) -> dict[str, Any]:
        own, other, named = self._sides[n], self._sides[1 - n], self._pair[n]
        stamps = self._memory[:, MERGE_STAMP]
        along = (stamps[members] == stamps[named]) & (stamps[named] != 0)
        nearness = self._to_pair[members].sum(axis=1)
        return {
            "size": np.log(own.sum()),
            "other_size": np.log(other.sum()),
            "within": self._own[own].mean(),
            "other_within": self._own[other].mean(),
            "across": self._other[own].mean(),
            "pair": self._to_pair[named, 1 - n],
            **self._of_item("named", n),
            **self._of_item("partner", 1 - n),
            "own_trust": self._trust[own].mean(),
            "other_trust": self._trust[other].mean(),
            "came_with_named": along.mean(),
            "to_named": self._to_pair[members, n],
            "to_partner": self._to_pair[members, 1 - n],
            "to_own": self._own[members],
            "to_other": self._other[members],
            "best": self._best[members],
            "closeness": _shares_below(nearness, nearness),
            "trust": self._trust[members],
            "came_along": along,
        }

    def _of_item(self, role: str, n: int) -> dict[str, Any]:
        item = self._pair[n]
        values = {
            "own": self._own[item],
            "other": self._other[item],
            "best": self._best[item],
            "rank": _shares_below(self._own[self._sides[n]].round(6), self._own[item].round(6)),
            "trust": self._trust[item],
            "joins": min(self._memory[item, JOINS], 3),
        }
        return {f"{role}_{name}": value for name, value in values.items()}


def _shares_below(values: Floats, asked: Any) -> Any:
    """Equal ones count half."""
    ascending = np.sort(values)
    return (
        (ascending.searchsorted(asked) + ascending.searchsorted(asked, "right")) / len(values) / 2
    )
