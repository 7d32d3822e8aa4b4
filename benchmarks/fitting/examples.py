"""What the scorers are asked during a simulated repair, with the answers that the truth gives."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clustermend.simulation import PairUser, SimulatedUser, in_memory, run

FOREIGN = 0.75  # A piece is foreign if on average it holds this much of its items' true clusters.
KEPT = 12  # How many of a question's unmarked rows are kept, in expectation.
_MISSED = 2  # An item that is left in a wrong part costs as much as so many cuts.


class Example(NamedTuple):
    """Some rows of one question. Each stands for `counts` of them."""

    features: dict
    marks: np.ndarray
    counts: np.ndarray


def examples(model, data, labels, seed, *, by_pairs=False, mistakes=0.0, cap=400):
    """Those of one run, for the scorers of splits and of merges. Some runs lack the tree."""
    random, splits, merges = np.random.default_rng(seed), [], []
    clustering = data.clustering(labels, "adaptive", tree="global" if seed % 4 else "local")
    asked_of = []

    def example(values, marks, is_sure):
        n = len(marks)
        kept = is_sure | (random.random(n) < KEPT / n)
        features = {k: np.broadcast_to(v, n)[kept].astype(np.float32) for k, v in values.items()}
        return Example(features, marks[kept], np.where(is_sure, 1, max(n / KEPT, 1))[kept])

    def splitting(values, measured):
        if (marks := cuts_needed(measured, data.truth[asked_of])).any():
            splits.append(example(values, marks, marks))
        return model.scorer(values, measured)

    def crossing(values, asked):
        truth = data.truth[asked_of]
        marks = truth[asked.members] == truth[asked.named[0]]
        if (found := example(values, marks, np.zeros_like(marks))).marks.size:
            merges.append(found)
        return model.crossing(values, asked)

    def edit(request):
        named = {*map(clustering.cluster_of, request.rows)} if by_pairs else request.clusters
        asked_of[:] = np.sort(np.concatenate([*map(clustering.members, named)]))
        return in_memory(clustering)(request)

    clustering._model = replace(model, scorer=splitting, crossing=crossing)
    if by_pairs:
        run(PairUser(labels, data.truth, mistakes, seed), edit, cap)
    else:
        run(SimulatedUser(labels, data.truth, 0.7, mistakes, seed), edit, cap)
    return splits, merges


def cuts_needed(measured, truth):
    """Marks the fewest branches whose cutting leaves only pure parts, by Sankoff's parsimony.

    A piece that is no branch is marked if it is foreign to the rest.
    """
    pieces, m = measured.pieces, len(measured.units)
    codes = np.unique(truth, return_inverse=True)[1]
    counts = np.zeros((m, codes.max() + 1))
    np.add.at(counts, (measured.units.of_item, codes), 1)
    held, totals = pieces.members @ counts, counts.sum(axis=0)
    marks = (held**2 / totals).sum(axis=1) / held.sum(axis=1) > FOREIGN

    # For each node and each true cluster: the cost below it, if its part is to be that cluster.
    costs, sizes, piece_of = [*_MISSED * (counts.sum(axis=1)[:, None] - counts)], [1] * m, {}

    def if_cut(node):
        return costs[node].min() + 1 + sizes[node] / 1e4 if node in piece_of else np.inf

    for pair in pieces.children:
        for node, sibling in (pair, pair[::-1]):
            if sizes[node] <= sizes[sibling]:
                piece_of[node] = len(piece_of)
        costs.append(sum(np.minimum(costs[node], if_cut(node)) for node in pair))
        sizes.append(sizes[pair[0]] + sizes[pair[1]])
    kinds = {2 * m - 2: (costs[-1] - totals / 1e6).argmin()}
    for parent, pair in reversed([*enumerate(pieces.children, m)]):
        for node in pair:
            is_cut = if_cut(node) < costs[node][kinds[parent]]
            kinds[node] = costs[node].argmin() if is_cut else kinds[parent]
            if node in piece_of:
                marks[piece_of[node]] = is_cut
    return marks
