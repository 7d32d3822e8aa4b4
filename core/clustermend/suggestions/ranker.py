"""The chance of a "yes": a logistic model for each kind, refitted at each answer."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import expit

from clustermend.data.arrays import Floats
from clustermend.suggestions.signals import GUESS, GUESS_UNIT, HINTED, NAMES, UNASKED
from clustermend.suggestions.source import Finding, Kind

Coefficients: TypeAlias = Mapping[Kind, Sequence[float]]

KEPT = 600, 200
"""So many answers to the queue's questions are kept, and so many reports that came unasked."""

# How far a weight is expected to lie from its first value. More learns sooner, and from slips too.
_SPREAD = np.full(len(NAMES), 2.0)
_SPREAD[0] = 1


class Example(NamedTuple):
    """An answer, with the number of its edit."""

    edit: int
    kind: Kind
    signals: Sequence[float]
    is_yes: bool


def first_weights() -> dict[Kind, list[float]]:
    """The guess as it is. A hint speaks for a fault, and so does a report that comes unasked."""
    weights = [0.0] * len(NAMES)
    weights[GUESS], weights[HINTED], weights[UNASKED] = GUESS_UNIT, 0.5, 2
    return {"split": weights, "merge": weights}


def chances(weights: Coefficients, findings: Sequence[Finding]) -> Floats:
    signals = np.array([finding.signals for finding in findings]).reshape(-1, len(NAMES))
    is_split = np.array([finding.kind == "split" for finding in findings], bool)
    found: Floats = expit(
        np.where(is_split, signals @ weights["split"], signals @ weights["merge"])
    )
    return found


def latest(examples: Sequence[Example]) -> list[Example]:
    """Those that are kept."""
    asked, unasked = ([e for e in examples if e.signals[UNASKED] == flag] for flag in (0, 1))
    return sorted(asked[-KEPT[0] :] + unasked[-KEPT[1] :])


def refit(examples: Sequence[Example]) -> dict[Kind, list[float]]:
    return {
        kind: _fit([e for e in examples if e.kind == kind], np.array(mean)).tolist()
        for kind, mean in first_weights().items()
    }


def _fit(examples: Sequence[Example], mean: Floats) -> Floats:
    """The likeliest weights under a Gaussian prior, by Newton's method with bounded steps."""
    signals = np.array([example.signals for example in examples]).reshape(-1, len(mean))
    said, precision = np.array([example.is_yes for example in examples]), _SPREAD**-2.0
    weights = mean
    for _ in range(50):
        p = expit(signals @ weights)
        slope = (p - said) @ signals + precision * (weights - mean)
        curve = (signals.T * (p * (1 - p))) @ signals + np.diag(precision)
        step = np.linalg.solve(curve, slope)
        weights = weights - step / max(abs(signals @ step).max(initial=0) / 2, 1)
        if abs(step).max() < 1e-3:
            break
    return weights
