"""Fit the review queue's prior, and rewrite core/clustermend/suggestions/prior.py.

The prior estimates the chance of a "yes" before a collection has any answers. After the fit, each
record set is evaluated with a prior that was fitted without that set.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import islice, product

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks import feedback_cases as cases
from benchmarks import repairs, review
from benchmarks.fitting import starts, training
from benchmarks.fitting.examples import Example
from benchmarks.real_data import RECORD_SETS
from clustermend.models.adaptive.scorer import Network
from clustermend.simulation import operator
from clustermend.suggestions import prior, signals

GROUPS = (*RECORD_SETS, "topics", "copies", "synthetic", "tidy")
# With less weight decay, the prior gives extreme probabilities on collections unlike these.
UNITS, DECAY = 12, 1e-2


def tidy():
    """Yield nearly correct collections, compared by cosine, by distance and by dot product."""
    for seed, (size, noise, measure) in enumerate(product((2, 5, 15), (0.2, 0.5, 0.8), range(3))):
        random = np.random.default_rng(seed)
        truth, width = random.integers(50, size=50 * size), random.choice([8, 32, 100])
        points = random.normal(size=(50, width))[truth] + random.normal(
            0, noise, (len(truth), width)
        )
        scores = [1 - cdist(points, points, "cosine"), -cdist(points, points, "sqeuclidean")]
        labels = np.where(truth % 12 == 1, truth - 1, truth)
        labels[(truth % 8 == 3) & (random.random(len(truth)) < 0.4)] *= -1
        labels[:3] = labels[3:6]
        yield cases.Data([*scores, points @ points.T][measure], truth), labels


def examples(name):
    """Return the signals and the right answer of a group's suggestions, by kind of suggestion.

    The top of the queue is sampled at several points during a simulated review.
    """
    collected = {"split": [], "merge": []}
    if name in RECORD_SETS or name == "tidy":
        group = tidy() if name == "tidy" else [cases.records(name)]
    else:
        group = islice(getattr(starts, name)(0), 0, None, 11 if name == "synthetic" else 3)
    for data, labels in group:
        clustering = data.clustering(labels, "adaptive")
        for answers in (0,) if name == "tidy" else (30, 100, 200, 0):
            for clusters, _, finding in clustering._queue.best(200):
                is_yes = operator.is_feasible([c.rows for c in clusters], data.truth, 0.7)
                collected[finding.kind].append((finding.signals, is_yes))
            operator.review(clustering, data.truth, answers)
    return collected


def fit(by_group, without=None):
    """Return the weights for each kind of suggestion, fitted on every group but `without`."""

    def example(values, is_yes):
        named = zip(signals.NAMES[1 : signals.GUESS], np.array(values)[1:, None], strict=False)
        return Example(dict(named), np.array([is_yes]), np.ones(1))

    kept = {name: collected for name, collected in by_group.items() if name != without}
    options = {"has_a_mark": False, "steps": 300, "units": UNITS, "decay": DECAY}
    return {
        kind: training.fit(
            {n: [example(*e) for e in f[kind]] for n, f in kept.items()}, {}, **options
        )
        for kind in ("split", "merge")
    }


def figures_without(by_group, name):
    """Return a record set's figures under a prior that was fitted without that set."""
    signals._NETWORKS |= {kind: Network(*each) for kind, each in fit(by_group, name).items()}
    return review.figures(name)


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        collected = dict(zip(GROUPS, pool.map(examples, GROUPS), strict=True))
        shipped = {kind.upper(): network for kind, network in fit(collected).items()}
        training.write(prior, "benchmarks.review_fit", shipped)
        repairs.show(pool.map(partial(figures_without, collected), RECORD_SETS))
