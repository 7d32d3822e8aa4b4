"""Collecting the labelled pairs of items from which weights are learnt.

People report only the pairs that the similarity gets wrong, so training on their decisions alone
would teach the opposite of the similarity. Pairs of near neighbours, labelled by the current
clusters, restore the balance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clustermend.data.arrays import Ints, Mask
from clustermend.data.similarity import Matrix
from clustermend.decisions import Statement, decided_pairs
from clustermend.neighbours.factory import make_index

NEIGHBOUR_PAIR = -1
"""The `source` of a pair that comes from the neighbour search rather than from a decision."""

# Only the newest decisions are used, with a limited number of pairs each, to bound the fit's cost.
_MAX_DECISIONS = 3000
_MAX_PAIRS_PER_DECISION = 10
# Neighbours are looked up for up to this many items named in decisions, and as many random items.
_SAMPLE_SIZE = 2000
# Each sampled item is paired with this many of its nearest neighbours.
_NEIGHBOURS = 8
# The index takes the vectors in chunks of about this many rows, so they are not all copied at once.
_INDEX_CHUNK_ROWS = 50_000


class Pairs(NamedTuple):
    """Labelled pairs of items.

    Attributes:
        ends: the two rows of each pair, (pairs, 2).
        is_match: whether the two items of each pair are the same thing.
        source: the index of the decision that each pair comes from, or NEIGHBOUR_PAIR.
    """

    ends: Ints
    is_match: Mask
    source: Ints

    def take(self, which: Mask) -> "Pairs":
        """Return the pairs that the mask selects."""
        return Pairs(self.ends[which], self.is_match[which], self.source[which])


def labelled_pairs(vectors: Matrix, labels: Ints, decisions: Sequence[Statement[int]]) -> Pairs:
    """Collect pairs from the decisions and from near neighbours.

    Args:
        vectors, labels: each row's features and current cluster.
        decisions: in order from the oldest to the newest.
    """
    source_of: dict[tuple[int, int], int] = {}
    for number, statement in enumerate(decisions[-_MAX_DECISIONS:]):
        cluster_of = {row: labels.item(row) for row in statement.members()}
        pairs = list(decided_pairs(statement, cluster_of))
        step = len(pairs) // _MAX_PAIRS_PER_DECISION + 1
        source_of |= dict.fromkeys(pairs[::step], number)

    size = len(labels)
    random = np.random.default_rng(0)
    decided_rows = random.permutation(np.unique(np.array([*source_of], int)))[:_SAMPLE_SIZE]
    queries = np.union1d(decided_rows, random.permutation(size)[:_SAMPLE_SIZE])
    chunks = np.array_split(random.permutation(size), size // _INDEX_CHUNK_ROWS + 1)
    is_sparse = not isinstance(vectors, np.ndarray)
    blocks = ((rows, vectors[rows]) for rows in chunks)
    index = make_index(blocks, size, vectors.shape[1], is_sparse)
    neighbours = index.search(vectors[queries], _NEIGHBOURS + 1)  # An item also finds itself.
    for row, nearest in zip(queries.tolist(), neighbours, strict=True):
        for other in set(nearest) - {row}:
            source_of.setdefault((min(row, other), max(row, other)), NEIGHBOUR_PAIR)

    ends = np.array([*source_of], int).reshape(-1, 2)
    is_match = labels[ends[:, 0]] == labels[ends[:, 1]]
    return Pairs(ends, is_match, np.array([*source_of.values()], int))
