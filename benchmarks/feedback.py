"""Measure how many requests each model needs from the paper's simulated user.

The user asks for splits and merges until the clustering is right. The counts do not depend on the
machine. Each is a median over the samples and the seeds. Runs are stopped at CAP requests, which
can only flatter the paper's models.
"""

from itertools import product
from time import process_time

import numpy as np

from benchmarks import feedback_cases as cases
from benchmarks.real_data import SAMPLES
from clustermend import Clustering
from clustermend.simulation import SimulatedUser, run

CAP = 2000
PAPER_MODELS = ("eta", "correlation", "unrestricted", "threshold")
ETAS = (0.51, 0.7, 0.9)


def play(starts, model, eta=0.7, mistakes=0.0, cap=CAP, tree="global", model_eta=None, seeds=None):
    """Return one simulated run for each (data, labels) pair in `starts`.

    `eta` is the user's η. The model gets the same η, unless `model_eta` is given.
    """
    return [
        run(
            SimulatedUser(labels, data.truth, eta, mistakes, seed),
            data.clustering(labels, model, eta if model_eta is None else model_eta, tree),
            cap,
        )
        for seed, (data, labels) in zip(seeds or range(len(starts)), starts, strict=True)
    ]


def spoilt(sets, how, seeds):
    """Return `seeds` faulty starts for each data set. `Data.start` explains `how`."""
    pairs = enumerate(product(sets, range(seeds)))
    return [(data, data.start(how, seed)) for seed, (data, _) in pairs]


def requests(runs):
    """Return the runs' median number of requests. A run that was stopped counts as infinite."""
    return np.median([r.requests if r.converged else np.inf for r in runs])


def errors(runs):
    """Return the median of δo + δu at the start of the runs."""
    return np.median([r.start.over + r.start.under for r in runs])


def per_error(runs):
    """Return the runs' median number of requests for each error at the start."""
    return np.median([r.requests / max(r.start.over + r.start.under, 1) for r in runs])


def summed_pairs(runs):
    """Return the runs' median pair error δcc, summed over all steps of a run."""
    return np.median([r.history[:, 2].sum() for r in runs])


def finished(runs):
    return f"{sum(r.converged for r in runs)}/{len(runs)}"


def verdict(met):
    return "met" if met else "MISSED"


def row(*cells):
    """Print a row of a Markdown table. An infinite count is shown as "stopped"."""
    shown = [c if isinstance(c, str) else "stopped" if np.isinf(c) else f"{c:,.0f}" for c in cells]
    print("| " + " | ".join(shown) + " |", flush=True)


def table(title, *columns):
    """Print the title and the header of a Markdown table."""
    print(f"\n{title}\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def newsgroups(names, seeds, quick):
    """Compare the adaptive model with the paper's models on the newsgroup samples.

    The starts and the seeds are those of `benchmarks.experiments`, so the results agree.
    """
    grid = list(product(names, range(seeds)))
    table(
        "Newsgroups. Targets: every run ends, in no more requests than the paper's best and with no"
        " more pair error than eta; unpruned at η = 0.7, 1.5 per error (keep 0.5) and 2 (0.95).",
        *("keep", "pruned", "η", "δo + δu", *PAPER_MODELS, "adaptive", "per error", "ended"),
        *("requests / the paper's best", "pair error / eta's", "targets"),
    )
    for keep, pruned, eta in product((0.5, 0.95), (0, 4), ETAS):
        if quick and (pruned, eta) != (0, 0.7):
            continue
        samples = [(cases.sample(name, pruned), seed) for name, seed in grid]
        starts = [(data, data.start(keep, seed)) for data, seed in samples]
        ours, *theirs = (
            play(starts, model, eta, seeds=[seed for _, seed in grid])
            for model in ("adaptive", *PAPER_MODELS)
        )
        pairs = summed_pairs(ours) / summed_pairs(theirs[0])
        allowed = {0.5: 1.5, 0.95: 2}[keep] if (pruned, eta) == (0, 0.7) else np.inf
        share = requests(ours) / min(map(requests, theirs))
        met = all(r.converged for r in ours) and share <= 1
        row(
            *(str(keep), pruned, str(eta), errors(ours), *map(requests, [*theirs, ours])),
            *(f"{per_error(ours):.2f}", finished(ours), f"{share:.2f}", f"{pairs:.2f}"),
            verdict(met and pairs <= 1 and per_error(ours) <= allowed),
        )


def listings(seeds, quick):
    """Compare the adaptive model with eta on the listings, from their rule-made clusters."""
    table(
        "Listings. Targets: no more requests or pair error than eta.",
        *("η", "δo + δu", "eta", "adaptive", "pair error / eta's", "targets"),
    )
    starts = [cases.listings()] * seeds
    for eta in ETAS[1:2] if quick else ETAS:
        theirs, ours = play(starts, "eta", eta), play(starts, "adaptive", eta)
        pairs = summed_pairs(ours) / summed_pairs(theirs)
        met = requests(ours) <= requests(theirs) and pairs <= 1
        row(str(eta), errors(ours), requests(theirs), requests(ours), f"{pairs:.2f}", verdict(met))


def stable(count):
    """Compare the adaptive model with eta on data that meets the paper's stability condition."""
    table(
        "Stable synthetic data. Target: at most δo + δu requests, or eta's if that is more.",
        *("start", "δo + δu", "eta", "adaptive", "runs within the target", "target"),
    )
    sets = [cases.stable(10**6 + seed) for seed in range(count)]
    for how in (0.5, 0.95, "lumps"):
        starts = spoilt(sets, how, 1)
        theirs, ours = play(starts, "eta"), play(starts, "adaptive")
        within = sum(
            mine.requests <= max(mine.start.over + mine.start.under, other.requests)
            for mine, other in zip(ours, theirs, strict=True)
        )
        met = requests(ours) <= max(errors(ours), requests(theirs))
        counts = errors(ours), requests(theirs), requests(ours)
        row(str(how), *counts, f"{within}/{len(ours)}", verdict(met))


def mistaken(sets, seeds):
    """Compare the pair error that the models leave when 5% of the requests are wrong."""
    table(
        "5% of requests mistaken: pair error δcc after so many. Target: the least, or none.",
        *("keep", "requests", *PAPER_MODELS, "adaptive", "target"),
    )
    for keep, checkpoints in ((0.5, (300, 600)), (0.95, (50, 150))):
        starts = spoilt(sets, keep, seeds)
        played = [
            play(starts, m, mistakes=0.05, cap=checkpoints[-1]) for m in (*PAPER_MODELS, "adaptive")
        ]
        for checkpoint in checkpoints:
            pair_errors = [
                np.median([r.history[: checkpoint + 1, 2][-1] for r in runs]) for runs in played
            ]
            row(
                str(keep),
                checkpoint,
                *pair_errors,
                verdict(pair_errors[-1] < min(pair_errors[:-1]) or not pair_errors[-1]),
            )


def single_item_merges(sets, seeds, quick):
    """Compare models for a user with η = 0, for whom one related item justifies a merge."""
    cap = 300 if quick else CAP
    table(
        f"A user who merges on one shared item (η = 0), stopped at {cap:,} requests.",
        *(
            "keep",
            "δo + δu",
            "unrestricted",
            "adaptive, eta=0.7 (one run)",
            "adaptive, eta=0",
            "ended",
        ),
    )
    for keep in (0.5, 0.95):
        starts = spoilt(sets, keep, seeds)
        ours, theirs = (play(starts, m, 0, cap=cap) for m in ("adaptive", "unrestricted"))
        misled = play(starts[:1], "adaptive", 0, cap=cap, model_eta=0.7)
        row(str(keep), errors(ours), *map(requests, (theirs, misled, ours)), finished(ours))


def other_data(count):
    """Compare the adaptive model with eta on data that its scorers were not fitted on."""
    table(
        "Data that the scorer was not fitted on, at η = 0.7.",
        *("data", "start", "δo + δu", "eta", "adaptive", "per error", "ended"),
    )
    seeds = range(10**6, 10**6 + count)
    fresh = [cases.posts("fresh", seed) for seed in seeds]
    rescaled = [cases.Data(1000 * data.scores - 5000, data.truth) for data in fresh]
    large = [cases.posts("fresh", seed, 800, 5) for seed in seeds[:3]]
    for name, sets, hows, tree in (
        ("fresh posts", fresh, (0.5, 0.95, "lumps"), "global"),
        ("the same, similarity × 1,000 − 5,000", rescaled, (0.95,), "global"),
        ("the same, local trees", fresh, (0.5, 0.95), "local"),
        ("the same, bare tree", fresh, (0.5, 0.95), "bare"),
        ("800 fresh posts of 5 groups", large, (0.98,), "global"),
        ("digits", [cases.digits(seed) for seed in seeds], (0.5, 0.95, "lumps"), "global"),
        ("overlapping blobs", [cases.blobs(s, 300, noise=1.5) for s in seeds], (0.95,), "global"),
    ):
        for how in hows:
            starts = spoilt(sets, how, 3)
            theirs, ours = play(starts[::3], "eta", tree=tree), play(starts, "adaptive", tree=tree)
            counts = errors(ours), requests(theirs), requests(ours)
            row(name, str(how), *counts, f"{per_error(ours):.2f}", finished(ours))


def large_split(size):
    """Print the CPU time of the adaptive model's split of one cluster of `size` vectors."""
    random = np.random.default_rng(0)
    truth = random.integers(2, size=size)
    vectors = np.eye(64)[truth] + random.normal(0, 0.05, (size, 64))
    clustering = Clustering(vectors, np.zeros(size, int), model="adaptive", tree="local")
    began = process_time()
    parts = len(clustering.split(0).after)
    spent = process_time() - began
    print(f"\nTwo blobs of {size:,} vectors in all: {parts} parts in {spent:.2f} s of CPU time.")


def main(quick):
    names, seeds = (SAMPLES[:1], 1) if quick else (SAMPLES, 3)
    sets = [cases.sample(name) for name in names]
    newsgroups(names, seeds, quick)
    listings(1 if quick else 9, quick)
    stable(2 if quick else 30)
    mistaken(sets, seeds)
    single_item_merges(sets, seeds, quick)
    if not quick:
        other_data(5)
    large_split(5000 if quick else 100_000)
