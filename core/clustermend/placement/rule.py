"""The rule that chooses among the candidates, and learning it from the clusters as they are."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from clustermend.placement.candidates import Candidate

_DOUBT = 0.2  # of the way from the threshold to 0 or 1, whichever is nearer
_TRIALS = 2000  # So many stored items are put back to learn a rule.
_WEIGHTS = (0.5, 0.25, 0.75, 0.0, 1.0)  # In a tie, the first.

LeftOut: TypeAlias = tuple[Hashable, Sequence[Candidate[Any]]]
"""A stored item's own cluster, and its candidates if it is left out."""


class Placement(NamedTuple):
    """Where an item belongs.

    Attributes:
        cluster: None if it belongs in none.
        score: that of the best candidate, chosen or not. None without any.
        runner_up, runner_up_score: the best candidate that is not chosen.
    """

    cluster: Any
    score: float | None = None
    runner_up: Any = None
    runner_up_score: float | None = None


class Rule(NamedTuple):
    """A cluster's score lies `weight` of the way from its mean similarity to its closest member's.

    An item joins the cluster with the best score, if that reaches `threshold`.
    """

    weight: float
    threshold: float

    def ranked(self, candidates: Sequence[Candidate[Any]]) -> list[tuple[Any, float]]:
        scores = ((c.cluster, c.mean + self.weight * (c.closest - c.mean)) for c in candidates)
        return sorted(scores, key=lambda scored: -scored[1])

    def doubts(self, placement: Placement) -> tuple[bool, bool]:
        """Whether an item only just joined its cluster, and whether it nearly joined another."""
        margin = _DOUBT * min(abs(self.threshold), abs(1 - self.threshold))
        _, score, _, second = placement
        return (
            placement.cluster is not None and score is not None and score < self.threshold + margin,
            second is not None and second > self.threshold - margin,
        )

    def place(self, candidates: Sequence[Candidate[Any]]) -> Placement:
        ranked = self.ranked(candidates)
        if not ranked:
            return Placement(None)
        if ranked[0][1] < self.threshold:
            return Placement(None, ranked[0][1], *ranked[0])
        return Placement(*ranked[0], *(ranked[1] if len(ranked) > 1 else ()))


def trial_rows(rows: Sequence[int]) -> list[int]:
    """Those of the stored rows to learn from: evenly spread."""
    count = min(len(rows), _TRIALS)
    return [rows[n * len(rows) // count] for n in range(count)]


def is_outgrown(learnt_on: int, items: int) -> bool:
    """Whether a rule that was learnt on so many items should be learnt again."""
    return items >= 2 * learnt_on + 10


def learn_rule(trials: Sequence[LeftOut], measure: str) -> Rule:
    """The rule that puts the most items back rightly, less those that it puts wrongly."""
    tried = [_best_threshold(trials, weight, measure) for weight in _WEIGHTS]
    return max(tried, key=lambda outcome: outcome[0])[1]


def _best_threshold(trials: Sequence[LeftOut], weight: float, measure: str) -> tuple[int, Rule]:
    rankings = [(own, Rule(weight, 0).ranked(found)) for own, found in trials if found]
    tops = sorted(((r[0][1], 1 if r[0][0] == own else -1) for own, r in rankings), reverse=True)
    foreign = [score for own, ranking in rankings for cluster, score in ranking if cluster != own]
    scores = np.array([score for score, _ in tops])
    gains = np.cumsum([gain for _, gain in tops])
    gains[:-1][scores[:-1] == scores[1:]] = 0  # No threshold parts equal scores.
    if gains.max(initial=0) == 0:
        # The collection shows no match, so only what is closer than all its items is one.
        highest = max(foreign, default=0.0)
        if measure in ("cosine", "euclidean"):  # Identical items have 1.
            return 0, Rule(weight, (min(highest, 0.96 if measure == "cosine" else 1) + 1) / 2)
        return 0, Rule(weight, highest + abs(highest) / 100 + 1e-9)
    lowest = float(scores[gains.argmax()])
    # Halfway down to the next score that is known to be wrong, or else to no likeness at all.
    unlike = 1 - 4 * (1 - lowest) if measure == "euclidean" else min(lowest, 0.0)
    below = max((score for score in foreign if score < lowest), default=unlike)
    return int(gains.max()), Rule(weight, (lowest + below) / 2)
