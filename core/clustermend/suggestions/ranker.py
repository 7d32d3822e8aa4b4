"""The chance that a suggestion is answered with yes.

Splits and merges each have a logistic regression on a finding's signals. It starts out by trusting
the guess of the pretrained network, and is refitted whenever there are new answers.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import expit

from clustermend.data.arrays import Floats
from clustermend.suggestions.signals import GUESS, GUESS_UNIT, HINTED, NAMES, UNASKED
from clustermend.suggestions.source import Finding, Kind

Coefficients: TypeAlias = Mapping[Kind, Sequence[float]]

# The ranker is fitted to this many of the latest answers to the queue's own questions, and of the
# latest reports that came unasked. The limits are separate so that neither crowds the other out.
_MAX_ASKED_EXAMPLES = 600
_MAX_UNASKED_EXAMPLES = 200

# The standard deviation of each weight's Gaussian prior. With a wider prior the ranker learns
# sooner, but from mistaken answers too. The first weight is the bias.
_PRIOR_DEVIATION = np.full(len(NAMES), 2.0)
_PRIOR_DEVIATION[0] = 1

# Newton's method stops when no weight's step reaches the tolerance, or else after this many steps.
_MAX_NEWTON_STEPS = 50
_NEWTON_TOLERANCE = 1e-3


class Example(NamedTuple):
    """A training example: a question's signals and its answer. The order of the fields is stored.

    `edit` is the number of the edit that gave the answer, so that an undo can remove the example.
    """

    edit: int
    kind: Kind
    signals: Sequence[float]
    is_yes: bool


def initial_weights() -> dict[Kind, list[float]]:
    """Return the weights to use before any answer, which are also the mean of the prior.

    They pass the network's guess through, and raise it for a hint or for an unasked report.
    """
    weights = [0.0] * len(NAMES)
    weights[GUESS] = GUESS_UNIT
    weights[HINTED] = 0.5
    weights[UNASKED] = 2
    return {"split": weights, "merge": weights}


def chances(weights: Coefficients, findings: Sequence[Finding]) -> Floats:
    """Return each finding's chance of a yes."""
    signals = np.array([finding.signals for finding in findings]).reshape(-1, len(NAMES))
    is_split = np.array([finding.kind == "split" for finding in findings], bool)
    log_odds = np.where(is_split, signals @ weights["split"], signals @ weights["merge"])
    probabilities: Floats = expit(log_odds)
    return probabilities


def latest_examples(examples: Sequence[Example]) -> list[Example]:
    """Return the examples that are recent enough to keep, in the order of their edits."""
    asked = [example for example in examples if example.signals[UNASKED] == 0]
    unasked = [example for example in examples if example.signals[UNASKED] == 1]
    return sorted(asked[-_MAX_ASKED_EXAMPLES:] + unasked[-_MAX_UNASKED_EXAMPLES:])


def refit(examples: Sequence[Example]) -> dict[Kind, list[float]]:
    """Return the weights for splits and for merges, each fitted to the examples of its kind."""
    return {
        kind: _fit([e for e in examples if e.kind == kind], np.array(prior_mean)).tolist()
        for kind, prior_mean in initial_weights().items()
    }


def _fit(examples: Sequence[Example], prior_mean: Floats) -> Floats:
    """Return the most probable weights under the Gaussian prior, by damped Newton steps."""
    signals = np.array([example.signals for example in examples]).reshape(-1, len(prior_mean))
    is_yes = np.array([example.is_yes for example in examples])
    precision = _PRIOR_DEVIATION**-2.0
    weights = prior_mean
    for _ in range(_MAX_NEWTON_STEPS):
        chance = expit(signals @ weights)
        gradient = (chance - is_yes) @ signals + precision * (weights - prior_mean)
        hessian = (signals.T * (chance * (1 - chance))) @ signals + np.diag(precision)
        step = np.linalg.solve(hessian, gradient)
        # A full step can overshoot, so no example's log-odds may change by more than 2 at a time.
        damping = max(abs(signals @ step).max(initial=0) / 2, 1)
        weights = weights - step / damping
        if abs(step).max() < _NEWTON_TOLERANCE:
            break
    return weights
