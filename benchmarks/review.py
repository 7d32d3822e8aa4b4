"""What a simulated operator gets from the queue, on real records.

The shipped prior was fitted on these sets. `python -m benchmarks.review_fit` gives the figures with
each set left out.
"""

import numpy as np

from benchmarks import feedback_cases as cases
from benchmarks import repairs
from benchmarks.real_data import RECORD_SETS
from clustermend.simulation.operator import review

ANSWERS, TO_THE_END = 1500, 20_000


def play(data, labels, cap=ANSWERS, **how):
    return review(data.clustering(labels, "adaptive"), data.truth, cap, **how)


def figures(name, cap=TO_THE_END, seeds=3):
    data, labels = cases.records(name)
    short, long = (play(data, labels, n) for n in (min(ANSWERS, cap), cap))
    careless = [play(data, labels, min(ANSWERS, cap), mistakes=0.05, seed=s) for s in range(seeds)]
    return {
        "answers to halve δcc (target: 1,500)": short.halved_at or np.inf,
        "the same, with 5% wrong": np.median([done.halved_at or np.inf for done in careless]),
        "yes among the first 100 (target: 0.7)": short.said_yes[:100].mean(),
        "pairwise F1 at the start": short.f1[0],
        "after 1,500 answers": short.f1[1],
        "at the end": long.f1[1],
        "answers until then": long.requests,
        "δo left": long.end.over,
        "δu left": long.end.under,
    }


def main(quick):
    names = ["cora"] if quick else RECORD_SETS
    how = {"cap": 100, "seeds": 1} if quick else {}
    repairs.show((figures(name, **how) for name in names), names)
