"""The results of a simulation. These types are the `--json` output, field for field."""

from typing import Literal, Self

import numpy as np
from msgspec import Struct

from clustermend.simulation import Run
from clustermend.simulation.operator import Review

# The most points in a run's error curve, which keeps the JSON of a long run small.
_MAX_CURVE_POINTS = 200
# The number of answers over which `yes_at_first` is measured.
_FIRST_ANSWERS = 100


class ErrorCounts(Struct, frozen=True):
    """The paper's errors: δo (over-clustering), δu (under-clustering) and δcc (wrong pairs)."""

    over: int
    under: int
    pairs: int

    def __str__(self) -> str:
        return f"δo = {self.over:,}, δu = {self.under:,}, δcc = {self.pairs:,}"


class ReviewSummary(Struct, frozen=True):
    """The results of a simulated operator who answered the review queue.

    Attributes:
        halved_at: the number of answers after which δcc was first halved, or None if it never was.
        yes_at_first: the share of "yes" among the first 100 answers, or None without answers.
        f1_at_start, f1_at_end: the pairwise F1 score before and after the answers.
        ran_out: whether the queue was empty before the clustering was right.
    """

    halved_at: int | None
    yes_at_first: float | None
    f1_at_start: float
    f1_at_end: float
    ran_out: bool

    @classmethod
    def from_run(cls, run: Review) -> Self:
        """Summarise an operator's run."""
        yes_at_first = float(run.answered_yes[:_FIRST_ANSWERS].mean()) if run.requests else None
        return cls(run.halved_at, yes_at_first, *run.f1, run.ran_out)


class Trial(Struct, frozen=True):
    """The summary of one run, with one seed.

    Attributes:
        converged: whether the run reached the truth.
        mistaken: how many of the requests were the user's mistakes.
        curve: points of the form [requests so far, δo, δu, δcc].
        clean_splits: the share of splits that divided no true cluster, or None without splits.
        review: the further results of an operator's run.
    """

    seed: int
    converged: bool
    requests: int
    splits: int
    merges: int
    mistaken: int
    start: ErrorCounts
    end: ErrorCounts
    curve: list[list[int]]
    clean_splits: float | None = None
    review: ReviewSummary | None = None

    @classmethod
    def from_run(cls, run: Run, seed: int) -> Self:
        """Summarise a run. Its curve is thinned so as to suit both a log and a linear axis."""
        log_spaced = np.geomspace(1, run.requests + 1, _MAX_CURVE_POINTS // 2) - 1
        evenly_spaced = np.linspace(0, run.requests, _MAX_CURVE_POINTS // 2)
        steps = np.unique(np.concatenate([log_spaced, evenly_spaced]).round().astype(int))
        return cls(
            seed=seed,
            converged=run.converged,
            requests=run.requests,
            splits=run.splits,
            merges=run.merges,
            mistaken=run.mistaken,
            start=ErrorCounts(*run.start),
            end=ErrorCounts(*run.end),
            curve=np.column_stack([steps, run.history[steps]]).tolist(),
            clean_splits=run.clean_splits,
            review=ReviewSummary.from_run(run) if isinstance(run, Review) else None,
        )


class ChoiceSummary(Struct, frozen=True):
    """The results of all runs with one choice of model, tree and η.

    Attributes:
        model, tree: None for a live worker, whose settings the simulation does not know.
        guaranteed: whether a theorem of the paper covers this choice on this data.
        converged: whether every run reached the truth.
        requests: the number of requests in the median run, or None if that run did not converge.
    """

    model: str | None
    tree: str | None
    eta: float
    guaranteed: bool | None
    converged: bool
    requests: int | None
    runs: list[Trial]

    @classmethod
    def from_runs(
        cls,
        model: str | None,
        tree: str | None,
        eta: float,
        guaranteed: bool | None,
        runs: list[Trial],
    ) -> Self:
        """Summarise the runs of one choice."""
        median = _median(runs)
        requests = median.requests if median.converged else None
        converged = all(run.converged for run in runs)
        return cls(model, tree, eta, guaranteed, converged, requests, runs)

    @property
    def median(self) -> Trial:
        """The median run by `effort`. With an even number of runs, it is the worse middle one."""
        return _median(self.runs)

    @property
    def name(self) -> str:
        """What messages and the plot's legend call this choice."""
        return f"{self.model}, {self.tree} tree" if self.model else "the live worker"


class TreeCheck(Struct, frozen=True):
    """How well one tree agrees with the truth.

    Attributes:
        tree, builder: the tree's kind, and a description of how it was built.
        clusters: the number of true clusters with two items or more.
        nodes: how many of those clusters are exactly a node of the tree.
        purity: the tree's dendrogram purity.
    """

    tree: str
    builder: str
    clusters: int
    nodes: int
    purity: float


class SeparationCheck(Struct, frozen=True):
    """How well the similarities set the true clusters apart.

    Attributes:
        examined: the number of items that were checked. Large data may be sampled.
        separated: how many of them are more similar to every item of their own true cluster than
            to any other item.
        strict: whether all items are separated.
        threshold: whether one threshold divides all pairs within true clusters from all others.
    """

    examined: int
    separated: int
    strict: bool
    threshold: bool


class SimulationReport(Struct, kw_only=True):
    """The whole result of `simulate`.

    It is filled in as the work proceeds, so that an interrupted simulation still has a report.

    Attributes:
        audited: the number of items that have a true label.
        start: where the first clustering came from.
        keep, pruned, mistakes, cap, user: the options that were used.
        skipped: the reasons why some choices were not run.
    """

    items: int
    audited: int
    true_clusters: int
    start: Literal["file", "perturbed", "live"]
    keep: float | None = None
    pruned: int = 0
    mistakes: float
    cap: int
    trees: list[TreeCheck] = []
    separation: SeparationCheck | None = None
    results: list[ChoiceSummary] = []
    skipped: list[str] = []
    interrupted: bool = False
    user: str = "clusters"


def effort(run: Trial) -> tuple[bool, int, int]:
    """Return a key that sorts runs from best to worst: by convergence, requests and error left."""
    return not run.converged, run.requests, run.end.pairs


def _median(runs: list[Trial]) -> Trial:
    return sorted(runs, key=effort)[len(runs) // 2]
