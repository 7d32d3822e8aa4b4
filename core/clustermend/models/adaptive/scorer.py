"""Log-odds from features: a neural network with one small hidden layer."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from clustermend.data.arrays import Floats

Scorer: TypeAlias = Callable[[Mapping[str, Any], Any], Floats]
"""Takes features by name, each a number or an array, and what they were measured on.

Only a scorer that gathers examples looks at the second.
"""


class Network:
    """A scorer, from each feature's weights in the hidden layer and the weights of the output.

    A feature that is missing counts as 0.
    """

    def __init__(
        self, weights: Mapping[str, Sequence[float]], bias: Sequence[float], output: Sequence[float]
    ) -> None:
        self._row = {name: row for row, name in enumerate(weights)}
        self._hidden = np.array([*weights.values(), bias])
        self._output, self._offset = np.array(output[:-1]), output[-1]

    def __call__(self, features: Mapping[str, Any], _: Any = None) -> Floats:
        count = next(len(v) for v in features.values() if isinstance(v, np.ndarray))
        inputs = np.zeros((len(self._hidden), count))
        inputs[-1] = 1  # The bias.
        for name, values in features.items():
            inputs[self._row[name]] = values
        log_odds: Floats = np.maximum(inputs.T @ self._hidden, 0) @ self._output + self._offset
        return log_odds
