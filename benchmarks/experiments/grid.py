"""Every run on the newsgroup samples. Runs that differ in model, tree or η share their start."""

import json
from dataclasses import asdict, dataclass
from functools import cache
from hashlib import sha256
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks import real_data
from clustermend import Clustering
from clustermend.data.similarity import prepare
from clustermend.simulation import SimulatedUser, perturb, prune, run
from clustermend.trees.builders import build

PRUNED = (0, 2, 4)
KEEP = (0.5, 0.95)
ETAS = (0.51, 0.6, 0.7, 0.8, 0.9)
TREE_MODELS = ("eta", "correlation", "unrestricted")
METHODS = (
    *((model, "global") for model in TREE_MODELS),
    ("eta", "local"),
    ("threshold", "local"),
    *((model, "robust") for model in TREE_MODELS),
)


class Case(NamedTuple):
    """The parameters of one run. At η = 0 the user is unrestricted."""

    model: str
    tree: str
    keep: float
    pruned: int
    eta: float
    sample: str
    seed: int


@dataclass(frozen=True)
class Outcome:
    """The result of one run.

    `near` is the number of requests until δcc is a tenth of its starting value. `curve` is δcc
    after each number of requests in `marks(cap)`.
    """

    requests: int
    splits: int
    converged: bool
    start: list[int]
    near: int
    curve: list[int]


def cases(samples, seeds):
    return [
        Case(model, tree, *rest)
        for model, tree in METHODS
        for rest in product(
            KEEP, PRUNED, (0, *ETAS) if model == "unrestricted" else ETAS, samples, range(seeds)
        )
    ]


def marks(cap):
    """Return the numbers of requests at which the error curve is sampled."""
    return np.unique(np.geomspace(1, cap, 80).round().astype(int))


@cache
def data(sample, pruned):
    """Return the similarities and the truth of a sample without its outliers."""
    vectors, truth = real_data.newsgroups(sample)
    rows = prune(vectors, truth, pruned)
    scores = prepare(vectors).take(rows).matrix()
    return prepare(scores, "precomputed"), [truth[row] for row in rows]


@cache
def tree_of(sample, pruned, kind):
    return kind if kind == "local" else build(data(sample, pruned)[0], kind)


def play(case, cap):
    scores, truth = data(case.sample, case.pruned)
    labels = perturb(truth, case.keep, case.seed)
    tree = tree_of(case.sample, case.pruned, case.tree)
    clustering = Clustering(scores, labels, "precomputed", case.model, case.eta, tree)
    done = run(SimulatedUser(labels, truth, case.eta, seed=case.seed), clustering, cap)
    pairs = done.history[:, 2]
    near = np.flatnonzero(pairs * 10 <= pairs[0])
    return Outcome(
        done.requests,
        done.splits,
        done.converged,
        list(done.start),
        int(near[0]) if len(near) else cap,
        pairs.take(marks(cap), mode="clip").tolist(),
    )


def play_all(wanted, cap, journal=None):
    """Yield each case with its outcome. Runs that are in the file `journal` are not repeated.

    A journal entry is keyed by its case, the cap and the shape of its tree. The key does not cover
    the code, so the journal must be deleted after a change to the models.
    """
    known = {}
    if journal and journal.exists():
        known = dict(map(json.loads, journal.read_text().splitlines()))
    for case in wanted:
        tree = tree_of(case.sample, case.pruned, case.tree)
        shape = "" if isinstance(tree, str) else sha256(tree[:, :2].tobytes()).hexdigest()[:16]
        key = " ".join(map(str, (*case, cap, shape)))
        if key not in known:
            known[key] = asdict(play(case, cap))
            if journal:
                with journal.open("a") as file:
                    print(json.dumps([key, known[key]]), file=file)
        yield case, Outcome(**known[key])
