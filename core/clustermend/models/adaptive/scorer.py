"""Scorers, which turn features into log-odds, and the small neural network that implements one."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from clustermend.data.arrays import Floats

Scorer: TypeAlias = Callable[[Mapping[str, Any], Any], Floats]
"""A function from features to log-odds.

The first argument has the features by name, each a number or an array. The second is the object
that was measured, which only a scorer that collects training examples uses.
"""


class Network:
    """A `Scorer` that is a neural network with one hidden layer of rectified linear units.

    A feature that is missing from the input counts as 0.

    Args:
        weights: for each feature, its weight in each hidden unit.
        bias: the bias of each hidden unit.
        output: the output's weight for each hidden unit, followed by the output's bias.
    """

    def __init__(
        self, weights: Mapping[str, Sequence[float]], bias: Sequence[float], output: Sequence[float]
    ) -> None:
        self._row = {name: row for row, name in enumerate(weights)}
        self._hidden = np.array([*weights.values(), bias])
        self._output = np.array(output[:-1])
        self._output_bias = output[-1]

    def __call__(self, features: Mapping[str, Any], _: Any = None) -> Floats:
        count = next(len(v) for v in features.values() if isinstance(v, np.ndarray))
        inputs = np.zeros((len(self._hidden), count))
        inputs[-1] = 1  # This constant input carries the bias.
        for name, values in features.items():
            inputs[self._row[name]] = values
        log_odds: Floats = np.maximum(inputs.T @ self._hidden, 0) @ self._output + self._output_bias
        return log_odds
