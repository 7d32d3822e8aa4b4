"""How likely each piece is to be foreign: a neural network with one small hidden layer."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from clustermend.adaptive.features import PieceFeatures
from clustermend.arrays import Floats

Scorer: TypeAlias = Callable[[PieceFeatures], Floats]
"""Gives the log-odds that each piece is foreign: that it shares no true cluster with the rest."""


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

    def __call__(self, features: PieceFeatures) -> Floats:
        inputs = np.zeros((len(self._hidden), len(features.joins)))
        inputs[-1] = 1  # The bias.
        for name, values in features.values.items():
            inputs[self._row[name]] = values
        log_odds: Floats = np.maximum(inputs.T @ self._hidden, 0) @ self._output + self._offset
        return log_odds
