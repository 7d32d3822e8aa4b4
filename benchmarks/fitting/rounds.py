"""Rounds of training: repair with the current scorers, then refit them to all examples so far."""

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
LARGE_GROUPS = (*reversed(RECORD_SETS), "topics", "copies")
GROUPS = (*LARGE_GROUPS, "posts", "synthetic", "careless")
# Only the posts have rare stray items among weak similarities. Without extra weight, the other
# groups would outweigh them.
EMPHASIS = {"posts": 4}


def first_guess():
    """Return a model with simple linear scorers, which collects the first examples."""

    def splitting(features, _):
        links = features["mean_link"] + features["best_link"]
        return -2 * (1 + links + features["joins"]) - 5 * features["vouched"]

    def crossing(features, _):
        return 1 + features["to_named"] + features["to_partner"] - features["to_own"]

    return AdaptiveModel(Fraction(7, 10), splitting, crossing)


def model_of(weights):
    """Return the adaptive model with these weights for its split scorer and its merge scorer."""
    return AdaptiveModel(Fraction(7, 10), *(Network(*each) for each in weights))


def fit_both(by_scorer, steps=STEPS, without=None):
    """Return the weights of both scorers, fitted on every group but the one named `without`."""
    splits, merges = ({k: v for k, v in groups.items() if k != without} for groups in by_scorer)
    return (
        fit(splits, EMPHASIS, has_a_mark=True, steps=steps),
        fit(merges, {}, has_a_mark=False, steps=steps // 2),
    )


def gather(weights, round_, name):
    """Return the split examples and the merge examples of one group in one round."""
    model, splits, merges = model_of(weights) if weights else first_guess(), [], []
    group = starts.records(name, round_) if name in RECORD_SETS else getattr(starts, name)(round_)
    for number, (data, labels) in enumerate(group, 1001 * round_ + 1):
        if name == "careless":
            mistakes = 0.1
        elif number % 7 == 0:
            mistakes = 0.05
        else:
            mistakes = 0.0
        cap = 4000 if name in LARGE_GROUPS else 400
        also_by_pairs = name in LARGE_GROUPS or number % 3 == 0
        for by_pairs in (False, True) if also_by_pairs else (False,):
            options = {
                "by_pairs": by_pairs,
                "mistakes": mistakes,
                "cap": cap // 2 if by_pairs else cap,
            }
            more_splits, more_merges = examples(model, data, labels, number, **options)
            splits += more_splits
            merges += more_merges
    return splits, merges


def all_examples(pool):
    """Run all rounds, and return the split examples and the merge examples, each by group."""
    # The first guess reaches states that no fitted scorer does, so its examples are used only once.
    first = ({"synthetic": collected} for collected in gather(None, ROUNDS, "synthetic"))
    weights, by_scorer = fit_both(first, STEPS // 5), (defaultdict(list), defaultdict(list))
    for round_ in range(ROUNDS):
        if round_:
            weights = fit_both(by_scorer, STEPS // 5)
        for name, new in zip(
            GROUPS, pool.map(partial(gather, weights, round_), GROUPS), strict=True
        ):
            for by_group, more in zip(by_scorer, new, strict=True):
                by_group[name] += more
        splits, merges = (sum(map(len, by_group.values())) for by_group in by_scorer)
        print(f"round {round_ + 1}: {splits:,} splits and {merges:,} merges", flush=True)
    return by_scorer
