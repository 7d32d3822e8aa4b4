"""Fit the adaptive model's scorer and rewrite its weights: `python -m benchmarks.feedback_fit`.

The simulated user repairs clusterings with the scorer so far, every piece that a split weighed is
marked foreign or not by the truth, and the scorer is fitted again to all the pieces yet seen.
"""

from dataclasses import replace
from fractions import Fraction
from itertools import count, product
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks import feedback_cases as cases
from clustermend.adaptive import AdaptiveModel, weights
from clustermend.adaptive.scorer import Network
from clustermend.evidence import Evidence
from clustermend.groups import Group
from clustermend.measures import encode, rows_by_code
from clustermend.simulation import SimulatedUser, perturb, run
from clustermend.tree import Tree

ROUNDS, HIDDEN_UNITS, STEPS, DECAY = 6, 12, 400, 1e-4
FOREIGN = 0.75  # A piece is foreign if on average it holds this much of its items' true clusters.
PIECES = 12  # how many of a split's other pieces are kept, in expectation

HEADER = '''"""The scorer's weights, written by `python -m benchmarks.feedback_fit`.

HIDDEN and BIAS have a column for each hidden unit. So has OUTPUT, and then its own bias.
"""

# fmt: off
# ruff: noqa: E501
'''


def training_cases(seed):
    """One round's data and starting clusterings."""
    seeds = count(1000 * seed)
    for size, groups in [(290, 20)] * 6 + [(150, 20), (150, 8), (500, 20), (400, 6)]:
        data = cases.posts("fitting", next(seeds), size, groups)
        for how in (0.97, 0.97, 0.95, 0.95, 0.93, 0.93, 0.9, (0.5, 0.8, "lumps")[next(seeds) % 3]):
            yield data, data.start(how, next(seeds))
    synthetic = [
        cases.nearest_only(cases.posts("fitting", next(seeds))),
        *(cases.stable(next(seeds), 150, k) for k in (3, 4, 6, 10, 10, 15, 15, 30)),
        cases.blobs(next(seeds)),
        cases.blobs(next(seeds), k=8, dimensions=16, noise=0.2),
        cases.blobs(next(seeds), dimensions=64, noise=0.6, kinship=1),
        cases.blobs(next(seeds), 300, 5, dimensions=300, noise=1.2),
        cases.blobs(next(seeds), k=12, noise=1.3, kinship=0.7),
        cases.blobs(next(seeds), k=10, dimensions=5),
    ]
    for data in synthetic:
        for how in (0.95, 0.8, 0.5, "lumps", "lumps"):
            yield data, data.start(how, next(seeds))
        yield data, perturb(data.start("lumps", next(seeds)), 0.95, next(seeds))
    for _ in range(3):
        yield cases.duplicates(next(seeds))
    for size, k, noise in product((4, 6, 9, 14, 24, 60), (2, 3, 5, 12), (0.05, 0.3)):
        data = cases.blobs(next(seeds), size, k, dimensions=16, noise=noise)
        yield data, np.zeros(size, int)  # a whole collection in one cluster


def careless_cases(seed):
    """Starts from which nearly every item gets vouched for, to be repaired by a careless user."""
    seeds = count(1000 * seed + 500)
    for noise in (0.2, 0.5, 0.8, 1.2) * 2:
        yield cases.blobs(next(seeds), 50, 5, noise=noise), np.arange(50)
        yield cases.posts("fitting", next(seeds), 50, 5), np.arange(50)


def examples(scorer, data, labels, seed, mistakes=0.0):
    """The features, marks and weights of the pieces of one run. Some runs lack the tree."""
    random, found = np.random.default_rng(seed), []
    tree = Tree.from_linkage(data.tree) if random.random() < 0.75 else None
    evidence, stamps = Evidence(tree, data.similarity.take), count(len(labels))
    codes = encode(labels)[1]
    groups = dict(enumerate(map(Group, rows_by_code(codes))))

    def watching(measured, rows):
        truth = np.unique(data.truth[rows], return_inverse=True)[1]
        items = measured.pieces.members[:, measured.units.of_item]
        held = items @ np.eye(truth.max() + 1)[truth]
        foreign = (held**2 / np.bincount(truth)).sum(axis=1) / items.sum(axis=1) > FOREIGN
        if foreign.any():
            n = len(foreign)
            kept = foreign | (random.random(n) < PIECES / n)
            stands_for = np.where(foreign, 1, max(n / PIECES, 1))
            features = {
                name: np.broadcast_to(feature, n)[kept] for name, feature in measured.values.items()
            }
            found.append((features, foreign[kept], stands_for[kept]))
        return scorer(measured)

    def edit(request):
        named, model = [groups.pop(id_) for id_ in request.clusters], AdaptiveModel(Fraction(7, 10))
        model = replace(model, scorer=lambda measured: watching(measured, named[0].rows))
        parts = getattr(model, request.kind)(*named, evidence, next(stamps)).parts
        groups.update(came := {next(stamps): part for part in parts})
        return request.clusters, {id_: part.rows for id_, part in came.items()}

    run(SimulatedUser(codes, data.truth, 0.7, mistakes, seed), edit, cap=400)
    return found


def fit(found, hidden_units=HIDDEN_UNITS, decay=DECAY, steps=STEPS):
    """The weights of each feature by name, the bias, and the output's weights.

    They maximise the likelihood of the marks given that each split has a foreign piece, as that
    is how a split reads the odds. A split of n pieces weighs 1/√n.
    """
    splits, marks, counts = zip(*found, strict=True)
    names = list(max(splits, key=len))
    columns = [[features.get(name, 0 * features["size"]) for features in splits] for name in names]
    features = np.column_stack([np.concatenate(column) for column in columns])
    mean, spread = features.mean(axis=0), features.std(axis=0)
    inputs = np.column_stack([(features - mean) / spread, np.ones(len(features))]).astype(
        np.float32
    )
    split = np.repeat(np.arange(len(found)), list(map(len, marks)))
    foreign, stands_for = np.concatenate(marks), np.concatenate(counts)
    weight = np.bincount(split, stands_for) ** -0.5 / len(found)

    def layers(flat):
        return flat[: -hidden_units - 1].reshape(-1, hidden_units), flat[-hidden_units - 1 :]

    def loss(flat):
        hidden, output = layers(flat.astype(np.float32))
        active = np.maximum(inputs @ hidden, 0)
        odds = (active @ output[:-1] + output[-1]).astype(float)
        total = np.bincount(split, stands_for * np.logaddexp(0, odds)) + 1e-12
        value = weight @ (total + np.log(-np.expm1(-total)) - np.bincount(split, foreign * odds))
        slope = weight[split] * (stands_for * expit(odds) / -np.expm1(-total)[split] - foreign)
        slope = slope.astype(np.float32)
        inner = inputs.T @ ((active > 0) * slope[:, None]) * output[:-1]
        gradient = np.concatenate([inner.ravel(), slope @ active, [slope.sum()]])
        return value + decay * flat @ flat, gradient + 2 * decay * flat

    guess = np.random.default_rng(0).normal(0, 0.2, (len(names) + 2) * hidden_units + 1)
    best = minimize(loss, guess, jac=True, method="L-BFGS-B", options={"maxiter": steps})
    print(f"{len(found):,} splits, {len(features):,} pieces, loss {best.fun:.4f}", flush=True)
    hidden, output = layers(best.x)
    return (
        dict(zip(names, (hidden[:-1] / spread[:, None]).round(3).tolist(), strict=True)),
        (hidden[-1] - (mean / spread) @ hidden[:-1]).round(3).tolist(),
        output.round(3).tolist(),
    )


def first_guess(measured):
    features = measured.values
    return (
        -2 * (1 + features["mean_link"] + features["best_link"] + features["joins"])
        - 5 * features["vouched"]
    )


def write(hidden, bias, output):
    def row(values):
        return f"({', '.join(f'{value:7.3f}' for value in values)})"

    lines = [f"    {f'{chr(34)}{name}{chr(34)}:':22}{row(w)}," for name, w in hidden.items()]
    lines = [
        "HIDDEN = {",
        *lines,
        "}",
        f"{'BIAS =':26}{row(bias)}",
        f"{'OUTPUT =':26}{row(output)}",
    ]
    Path(weights.__file__).write_text(HEADER + "\n".join(lines) + "\n", encoding="utf-8")


def main():
    scorer, found = first_guess, []
    for round_ in range(ROUNDS):
        for number, (data, labels) in enumerate(training_cases(round_)):
            found += examples(
                scorer, data, labels, 1000 * round_ + number, 0.05 * (number % 7 == 0)
            )
        for number, (data, labels) in enumerate(careless_cases(round_), 500):
            found += examples(scorer, data, labels, 1000 * round_ + number, 0.1)
        fitted = fit(found, steps=STEPS if round_ == ROUNDS - 1 else STEPS // 5)
        scorer = Network(*fitted)
        if round_ == 0:
            found.clear()  # The first guess gets into states that no fitted scorer does.
    write(*fitted)


if __name__ == "__main__":
    main()
