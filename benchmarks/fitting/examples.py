"""Training examples: the scorers' inputs during a simulated repair, labelled from the truth.

One call of a scorer is a question. It has a row for each piece that a split could cut off, or for
each item that a merge could move. A row is marked if the right answer for it is yes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clustermend.simulation import PairUser, SimulatedUser, in_memory, run

# A piece is foreign to the rest of its cluster if, on average over its items, it holds more than
# this share of the item's true cluster.
FOREIGN_SHARE = 0.75
# The expected number of rows that are sampled from a question. It limits the size of the examples.
SAMPLED_ROWS = 12
# The cost of leaving an item in a wrong part, where one cut costs 1.
_MISPLACED_ITEM_COST = 2


class Example(NamedTuple):
    """A sample of one question's rows. `counts` has the number of rows that each stands for."""

    features: dict
    marks: np.ndarray
    counts: np.ndarray


def examples(model, data, labels, seed, *, by_pairs=False, mistakes=0.0, cap=400):
    """Simulate one repair, and return the examples for the split scorer and the merge scorer.

    Every fourth seed runs without the global tree, so that the scorers learn to work without it.
    """
    random, splits, merges = np.random.default_rng(seed), [], []
    clustering = data.clustering(labels, "adaptive", tree="global" if seed % 4 else "local")
    edited_rows = []

    def example(values, marks, always_kept):
        n = len(marks)
        kept = always_kept | (random.random(n) < SAMPLED_ROWS / n)
        features = {k: np.broadcast_to(v, n)[kept].astype(np.float32) for k, v in values.items()}
        return Example(
            features, marks[kept], np.where(always_kept, 1, max(n / SAMPLED_ROWS, 1))[kept]
        )

    def record_split(values, measured):
        if (marks := cuts_needed(measured, data.truth[edited_rows])).any():
            splits.append(example(values, marks, marks))
        return model.scorer(values, measured)

    def record_merge(values, asked):
        truth = data.truth[edited_rows]
        marks = truth[asked.members] == truth[asked.named[0]]
        if (sampled := example(values, marks, np.zeros_like(marks))).marks.size:
            merges.append(sampled)
        return model.merge_scorer(values, asked)

    def edit(request):
        named = {*map(clustering.cluster_of, request.rows)} if by_pairs else request.clusters
        edited_rows[:] = np.sort(np.concatenate([*map(clustering.members, named)]))
        return in_memory(clustering)(request)

    clustering._model = replace(model, scorer=record_split, merge_scorer=record_merge)
    if by_pairs:
        run(PairUser(labels, data.truth, mistakes, seed), edit, cap)
    else:
        run(SimulatedUser(labels, data.truth, 0.7, mistakes, seed), edit, cap)
    return splits, merges


def cuts_needed(measured, truth):
    """Return a mask of the pieces that a split should cut off.

    It marks the fewest branches whose cutting leaves only pure parts, found by Sankoff's parsimony
    algorithm. A piece that is not a branch is marked if it is foreign to the rest of the cluster.
    """
    pieces, m = measured.pieces, len(measured.units)
    codes = np.unique(truth, return_inverse=True)[1]
    counts = np.zeros((m, codes.max() + 1))
    np.add.at(counts, (measured.units.of_item, codes), 1)
    piece_counts, totals = pieces.members @ counts, counts.sum(axis=0)
    marks = (piece_counts**2 / totals).sum(axis=1) / piece_counts.sum(axis=1) > FOREIGN_SHARE

    # costs[node][c] is the lowest cost below the node, if its part is to be true cluster c.
    costs, sizes, piece_of = (
        [*_MISPLACED_ITEM_COST * (counts.sum(axis=1)[:, None] - counts)],
        [1] * m,
        {},
    )

    def cost_if_cut(node):
        return costs[node].min() + 1 + sizes[node] / 1e4 if node in piece_of else np.inf

    for pair in pieces.children:
        for node, sibling in (pair, pair[::-1]):
            if sizes[node] <= sizes[sibling]:
                piece_of[node] = len(piece_of)
        costs.append(sum(np.minimum(costs[node], cost_if_cut(node)) for node in pair))
        sizes.append(sizes[pair[0]] + sizes[pair[1]])
    true_cluster_of = {2 * m - 2: (costs[-1] - totals / 1e6).argmin()}
    for parent, pair in reversed([*enumerate(pieces.children, m)]):
        for node in pair:
            is_cut = cost_if_cut(node) < costs[node][true_cluster_of[parent]]
            true_cluster_of[node] = costs[node].argmin() if is_cut else true_cluster_of[parent]
            if node in piece_of:
                marks[piece_of[node]] = is_cut
    return marks
