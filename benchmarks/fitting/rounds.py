"""Rounds of repairing with the scorers so far, and fitting them again to all examples yet seen."""

from collections import defaultdict
from fractions import Fraction
from functools import partial

from benchmarks.fitting import starts
from benchmarks.fitting.examples import examples
from benchmarks.fitting.training import fit
from benchmarks.real_data import RECORD_SETS
from clustermend.models.adaptive import AdaptiveModel
from clustermend.models.adaptive.scorer import Network

ROUNDS, STEPS = 3, 300
LARGE = (*reversed(RECORD_SETS), "topics", "copies")
GROUPS = (*LARGE, "posts", "synthetic", "careless")
# Only the posts have rare strays among weak similarities, and all other groups would drown them.
EMPHASIS = {"posts": 4}


def first_guess():
    def splitting(features, _):
        links = features["mean_link"] + features["best_link"]
        return -2 * (1 + links + features["joins"]) - 5 * features["vouched"]

    def crossing(features, _):
        return 1 + features["to_named"] + features["to_partner"] - features["to_own"]

    return AdaptiveModel(Fraction(7, 10), splitting, crossing)


def model_of(weights):
    return AdaptiveModel(Fraction(7, 10), *(Network(*each) for each in weights))


def fit_both(found, steps=STEPS, without=None):
    splits, merges = ({k: v for k, v in groups.items() if k != without} for groups in found)
    return (
        fit(splits, EMPHASIS, has_a_mark=True, steps=steps),
        fit(merges, {}, has_a_mark=False, steps=steps // 2),
    )


def gather(weights, round_, name):
    """The examples of one group in one round: those of splits, and those of merges."""
    model, splits, merges = model_of(weights) if weights else first_guess(), [], []
    group = starts.records(name, round_) if name in RECORD_SETS else getattr(starts, name)(round_)
    for number, (data, labels) in enumerate(group, 1001 * round_ + 1):
        mistakes = 0.1 if name == "careless" else 0.05 * (number % 7 == 0)
        cap = 4000 if name in LARGE else 400
        for by_pairs in (False, True)[: 1 + (name in LARGE or number % 3 == 0)]:
            how = {"by_pairs": by_pairs, "mistakes": mistakes, "cap": cap // (1 + by_pairs)}
            more_splits, more_merges = examples(model, data, labels, number, **how)
            splits += more_splits
            merges += more_merges
    return splits, merges


def all_examples(pool):
    """Those of splits and those of merges, each by group."""
    # The first guess gets into states that no fitted scorer does, so its examples serve only once.
    first = ({"synthetic": some} for some in gather(None, ROUNDS, "synthetic"))
    weights, found = fit_both(first, STEPS // 5), (defaultdict(list), defaultdict(list))
    for round_ in range(ROUNDS):
        if round_:
            weights = fit_both(found, STEPS // 5)
        for name, new in zip(
            GROUPS, pool.map(partial(gather, weights, round_), GROUPS), strict=True
        ):
            for by_group, more in zip(found, new, strict=True):
                by_group[name] += more
        splits, merges = (sum(map(len, by_group.values())) for by_group in found)
        print(f"round {round_ + 1}: {splits:,} splits and {merges:,} merges", flush=True)
    return found
