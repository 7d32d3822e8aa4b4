"""Measure how fast a simulated operator repairs real records by answering the review queue.

The shipped prior was fitted on these record sets. `python -m benchmarks.review_fit` gives the
figures with each set left out of the fit.
"""

import numpy as np

from benchmarks import feedback_cases as cases
from benchmarks import repairs
from benchmarks.real_data import RECORD_SETS
from clustermend.simulation.operator import review

ANSWERS, TO_THE_END = 1500, 20_000


def play(data, labels, cap=ANSWERS, **options):
    """Let a simulated operator answer at most `cap` suggestions, and return the outcome."""
    return review(data.clustering(labels, "adaptive"), data.truth, cap, **options)


def figures(name, cap=TO_THE_END, seeds=3):
    """Return one record set's column of the table, by row title."""
    data, labels = cases.records(name)
    short, long = (play(data, labels, n) for n in (min(ANSWERS, cap), cap))
    careless = [play(data, labels, min(ANSWERS, cap), mistakes=0.05, seed=s) for s in range(seeds)]
    return {
        "answers to halve δcc (target: 1,500)": short.halved_at or np.inf,
        "the same, with 5% wrong": np.median([done.halved_at or np.inf for done in careless]),
        "yes among the first 100 (target: 0.7)": short.answered_yes[:100].mean(),
        "pairwise F1 at the start": short.f1[0],
        "after 1,500 answers": short.f1[1],
        "at the end": long.f1[1],
        "answers until then": long.requests,
        "δo left": long.end.over,
        "δu left": long.end.under,
    }


def main(quick):
    names = ["cora"] if quick else RECORD_SETS
    options = {"cap": 100, "seeds": 1} if quick else {}
    repairs.show((figures(name, **options) for name in names), names)
