"""Measure the requests needed for each error on real records, from a real clusterer's output.

A simulated user sends requests until the clustering is right. The shipped scorers were fitted on
these record sets. `python -m benchmarks.fitting` gives the adaptive model's figures with each set
left out of the fit.
"""

from fractions import Fraction

import numpy as np

from benchmarks import feedback_cases as cases
from benchmarks.real_data import RECORD_SETS, rows_of
from benchmarks.records import dataset_of, table_head, table_line
from clustermend import Clustering
from clustermend.models.group import unite
from clustermend.models.registry import PaperModel, choose_model
from clustermend.simulation import PairUser, SimulatedUser, run
from tests.sentence_model import NAME

SEEDS, CAP = 9, 10  # A run is stopped after CAP requests for each error at its start.
ADAPTIVE = choose_model("adaptive")
NAIVE = PaperModel(lambda a, b, *_: [unite([a, b])], Fraction(7, 10), reads_features=True)


def play(data, labels, model=ADAPTIVE, user=SimulatedUser, seeds=SEEDS):
    """Return one simulated repair of the clustering for each seed."""
    runs = []
    for seed in range(seeds):
        clustering, reporter = data.clustering(labels, "eta"), user(labels, data.truth, seed=seed)
        clustering._model = model
        runs.append(run(reporter, clustering, CAP * sum(reporter.errors[:2])))
    return runs


def per_error(runs):
    """Return each run's requests for each starting error, or infinity if the run was stopped."""
    return [r.requests / sum(r.start[:2]) if r.converged else np.inf for r in runs]


def figures(name, model=ADAPTIVE, seeds=SEEDS):
    """Return one record set's column of the table, by row title."""
    runs = play(*cases.records(name), model, seeds=seeds)
    by_pairs = play(*cases.records(name), model, PairUser, seeds)
    return {
        "adaptive (target: 1.7; cora 1.7)": np.median(per_error(runs)),
        "its worst run (target: 3)": max(per_error(runs)),
        "its clean splits": np.median([done.clean_splits for done in runs]),
        "a user who reports pairs (target: 1.55)": np.median(per_error(by_pairs)),
        "that one's worst run": max(per_error(by_pairs)),
    }


def show(by_set, names=RECORD_SETS):
    """Print a table with a column for each record set."""
    by_set = list(by_set)
    print(table_head(names))
    for title in by_set[0]:
        print(table_line(title, [column[title] for column in by_set], 2), flush=True)


def glued(seed, sites=300):
    """Return the listings with correct labels, except that `sites` sites form one cluster."""
    data, _ = cases.records("listings")
    chosen = np.random.default_rng(seed).permutation(data.truth.max() + 1)[:sites]
    return data, np.where(np.isin(data.truth, chosen), -1, data.truth)


def after_learning(name, seed, reports=200):
    """Measure whether learning field weights from `reports` reports on pairs shortens a repair.

    Return the requests for each remaining error without learning and with it, and whether the
    learnt weights were better.
    """
    dataset = dataset_of(rows_of(name), RECORD_SETS[name], truth="truth")
    unchanged = Clustering(dataset.similarity, dataset.clusters)
    run(PairUser(dataset.clusters, dataset.truth, seed=seed), unchanged, reports)
    relearnt = Clustering.from_bytes(unchanged.to_bytes())
    learnt = relearnt.learn(dataset.by_field())
    runs = [
        run(SimulatedUser(c.labels(), dataset.truth, seed=seed), c) for c in (unchanged, relearnt)
    ]
    return *per_error(runs), learnt.is_better


def main(quick):
    names, seeds = (["cora"], 1) if quick else (RECORD_SETS, SEEDS)
    show((figures(name, seeds=seeds) for name in names), names)
    others = {name: choose_model(name) for name in ("eta", "correlation", "threshold")}
    for title, model in {"the naive rule": NAIVE, **others}.items():
        runs = [play(*cases.records(name), model, seeds=min(seeds, 3)) for name in names]
        print(
            table_line(title, [np.median(per_error(set_runs)) for set_runs in runs], 2), flush=True
        )
    counts = [play(*glued(seed), seeds=1)[0].requests for seed in range(seeds)]
    print(
        f"\n300 glued sites: {np.median(counts):.0f} requests, at most {max(counts)} (target: 90)"
    )
    if not quick:
        runs = play(*cases.records("banking77", NAME))
        print(f"banking77 with --embed: {np.median(per_error(runs)):.2f} (target: 1.9)")
    print("\nAfter a twentieth of the items' number in reports on pairs, the rest takes")
    means = [
        np.mean([after_learning(n, s, len(rows_of(n)) // 20) for s in range(min(seeds, 3))], 0)
        for n in names
        if n != "musicbrainz"  # Those reports already repair it completely.
    ]
    print(table_head([name for name in names if name != "musicbrainz"]))
    titles = "as it was", "after learning", "the share of runs with new weights"
    for title, values in zip(titles, np.transpose(means), strict=True):
        print(table_line(title, values, 2))
