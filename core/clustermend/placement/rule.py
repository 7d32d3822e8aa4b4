"""The rule that chooses a new item's cluster among the candidates, and how that rule is learnt.

The rule is learnt from leave-one-out trials: stored items are placed again as if they were new, and
the rule that best reproduces the current clusters wins.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from clustermend.placement.candidates import Candidate

# A score is a close call if it lies within a margin of the threshold. The margin is this share of
# the distance from the threshold to 0 or to 1, whichever is nearer.
_CLOSE_CALL_SHARE = 0.2
# The most stored items that are placed again to learn a rule. Each costs a neighbour search.
_MAX_TRIALS = 2000
# The values of `Rule.weight` that are tried, in order of preference for a tie.
_WEIGHTS = (0.5, 0.25, 0.75, 0.0, 1.0)

Trial: TypeAlias = tuple[Hashable, Sequence[Candidate[Any]]]
"""A leave-one-out trial: a stored item's cluster, and the candidates found for it without it."""


class Placement(NamedTuple):
    """The cluster that was chosen for an item.

    Attributes:
        cluster: the chosen cluster, or None if the item belongs in no existing cluster.
        score: the best candidate's score, whether it was chosen or not. None if there was no
            candidate.
        runner_up, runner_up_score: the best candidate that was not chosen, if any.
    """

    cluster: Any
    score: float | None = None
    runner_up: Any = None
    runner_up_score: float | None = None


class Rule(NamedTuple):
    """The parameters with which a cluster is chosen among the candidates.

    Attributes:
        weight: where a candidate's score lies between the item's mean similarity to its members (0)
            and the item's similarity to its closest member (1).
        threshold: the score that the best candidate must reach for the item to join it.
    """

    weight: float
    threshold: float

    def ranked(self, candidates: Sequence[Candidate[Any]]) -> list[tuple[Any, float]]:
        """Return each candidate's cluster with its score, best first."""
        scores = ((c.cluster, c.mean + self.weight * (c.closest - c.mean)) for c in candidates)
        return sorted(scores, key=lambda scored: -scored[1])

    def close_calls(self, placement: Placement) -> tuple[bool, bool]:
        """Return whether the item barely joined its cluster, and if it nearly joined another."""
        margin = _CLOSE_CALL_SHARE * min(abs(self.threshold), abs(1 - self.threshold))
        cluster, score, _, second_score = placement
        has_joined = cluster is not None
        barely_joined = has_joined and score is not None and score < self.threshold + margin
        nearly_joined_other = second_score is not None and second_score > self.threshold - margin
        return barely_joined, nearly_joined_other

    def place(self, candidates: Sequence[Candidate[Any]]) -> Placement:
        """Choose the best candidate if its score reaches the threshold, and otherwise none."""
        ranked = self.ranked(candidates)
        if not ranked:
            return Placement(None)
        best, score = ranked[0]
        if score < self.threshold:
            return Placement(None, score, runner_up=best, runner_up_score=score)
        if len(ranked) == 1:
            return Placement(best, score)
        return Placement(best, score, *ranked[1])


def trial_rows(rows: Sequence[int]) -> list[int]:
    """Return an evenly spaced sample of the stored rows, to use as trials."""
    count = min(len(rows), _MAX_TRIALS)
    return [rows[n * len(rows) // count] for n in range(count)]


def is_outgrown(learnt_on: int, items: int) -> bool:
    """Return whether the collection has about doubled since it had `learnt_on` items."""
    return items >= 2 * learnt_on + 10


def learn_rule(trials: Sequence[Trial], measure: str) -> Rule:
    """Return the rule with the most correct placements in the trials, minus wrong placements.

    `measure` is the name of the collection's similarity, such as "cosine".
    """
    tried = [_best_threshold(trials, weight, measure) for weight in _WEIGHTS]
    return max(tried, key=lambda outcome: outcome[0])[1]


def _best_threshold(trials: Sequence[Trial], weight: float, measure: str) -> tuple[int, Rule]:
    """Find the best threshold for one weight. Return its net correct placements and the rule."""
    rule = Rule(weight, 0)
    rankings = [(own, rule.ranked(candidates)) for own, candidates in trials if candidates]
    wrong_scores = [score for own, ranked in rankings for other, score in ranked if other != own]

    # Lowering the threshold to a trial's best score gains 1 if that candidate is the item's own
    # cluster, and loses 1 otherwise.
    outcomes = []
    for own, ranked in rankings:
        cluster, score = ranked[0]
        outcomes.append((score, 1 if cluster == own else -1))
    outcomes.sort(reverse=True)
    scores = np.array([score for score, _ in outcomes])
    gains = np.cumsum([gain for _, gain in outcomes])
    gains[:-1][scores[:-1] == scores[1:]] = 0  # No threshold can separate equal scores.
    if gains.max(initial=0) == 0:
        return 0, Rule(weight, _threshold_above(max(wrong_scores, default=0.0), measure))

    # Put the threshold halfway between the lowest score to accept and the next score below that is
    # known to be wrong. If there is none, use a score that stands for unrelated items.
    lowest = float(scores[gains.argmax()])
    unrelated = 1 - 4 * (1 - lowest) if measure == "euclidean" else min(lowest, 0.0)
    below = max((score for score in wrong_scores if score < lowest), default=unrelated)
    return int(gains.max()), Rule(weight, (lowest + below) / 2)


def _threshold_above(highest: float, measure: str) -> float:
    """Return the threshold for a collection that shows no example of a match.

    A new item then joins a cluster only if it is closer than the stored items are to any wrong
    cluster. `highest` is the highest of those wrong scores.
    """
    # With these two measures identical items score 1, so go halfway from the wrong score to 1.
    if measure == "cosine":
        return (min(highest, 0.96) + 1) / 2
    if measure == "euclidean":
        return (min(highest, 1) + 1) / 2
    return highest + abs(highest) / 100 + 1e-9
