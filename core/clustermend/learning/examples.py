"""The labelled pairs to learn from.

People report just the pairs that the similarity gets wrong, so their decisions alone would teach it
to be perverse. Near neighbours, labelled by the clusters as they are, keep the balance.
"""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from clustermend.data.arrays import Ints, Mask
from clustermend.data.similarity import Matrix
from clustermend.decisions import Statement, decided_pairs
from clustermend.neighbours.factory import make_index

NEAR = -1
_DECISIONS, _PAIRS_EACH = 3000, 10  # The newest so many, with at most so many pairs each.
_SAMPLE, _NEIGHBOURS = 2000, 8


class Pairs(NamedTuple):
    """`ends` are rows, (pairs, 2). `source` is a decision's index, or NEAR."""

    ends: Ints
    is_match: Mask
    source: Ints

    def take(self, which: Mask) -> "Pairs":
        return Pairs(self.ends[which], self.is_match[which], self.source[which])


def labelled(vectors: Matrix, labels: Ints, decisions: Sequence[Statement[int]]) -> Pairs:
    """`decisions` go from the oldest to the newest."""
    found: dict[tuple[int, int], int] = {}
    for number, said in enumerate(decisions[-_DECISIONS:]):
        pairs = [*decided_pairs(said, {row: labels.item(row) for row in said.members()})]
        found |= dict.fromkeys(islice(pairs, 0, None, len(pairs) // _PAIRS_EACH + 1), number)
    random, size = np.random.default_rng(0), len(labels)
    named = random.permutation(np.unique(np.array([*found], int)))[:_SAMPLE]
    asked = np.union1d(named, random.permutation(size)[:_SAMPLE])
    order = np.array_split(random.permutation(size), size // 50_000 + 1)
    is_sparse = not isinstance(vectors, np.ndarray)
    index = make_index(((rows, vectors[rows]) for rows in order), size, vectors.shape[1], is_sparse)
    for row, near in zip(
        asked.tolist(), index.search(vectors[asked], _NEIGHBOURS + 1), strict=True
    ):
        for other in set(near) - {row}:
            found.setdefault((min(row, other), max(row, other)), NEAR)
    ends = np.array([*found], int).reshape(-1, 2)
    return Pairs(ends, labels[ends[:, 0]] == labels[ends[:, 1]], np.array([*found.values()], int))
