"""How likely each piece is to be foreign: a network with one small hidden layer."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from clustermend.adaptive.clues import Survey
from clustermend.arrays import Floats

Judge: TypeAlias = Callable[[Survey], Floats]
"""Gives the log-odds that each piece shares no true cluster with the rest."""


class Network:
    """A judge. It takes each clue's weights in the hidden layer, and those of the output."""

    def __init__(
        self, weights: Mapping[str, Sequence[float]], bias: Sequence[float], output: Sequence[float]
    ) -> None:
        self._row = {name: row for row, name in enumerate(weights)}
        self._hidden = np.array([*weights.values(), bias])
        self._output, self._offset = np.array(output[:-1]), output[-1]

    def __call__(self, survey: Survey) -> Floats:
        clues = np.zeros((len(self._hidden), len(survey.joins)))
        clues[-1] = 1
        for name, values in survey.clues.items():
            clues[self._row[name]] = values
        odds: Floats = np.maximum(clues.T @ self._hidden, 0) @ self._output + self._offset
        return odds
