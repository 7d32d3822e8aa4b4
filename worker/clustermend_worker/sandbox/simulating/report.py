"""What a simulation found. These types are the JSON output, field for field."""

from typing import Literal, Self

import numpy as np
from msgspec import Struct

from clustermend.simulation import Run
from clustermend.simulation.operator import Review

_CURVE_POINTS = 200


class ErrorCounts(Struct, frozen=True):
    """δo, δu and δcc."""

    over: int
    under: int
    pairs: int

    def __str__(self) -> str:
        return f"δo = {self.over:,}, δu = {self.under:,}, δcc = {self.pairs:,}"


class ReviewSummary(Struct, frozen=True):
    """How an operator fared. `yes_at_first` is the share of "yes" in the first 100 answers."""

    halved_at: int | None
    yes_at_first: float | None
    f1_at_start: float
    f1_at_end: float
    ran_out: bool

    @classmethod
    def of(cls, run: Review) -> Self:
        yes = float(run.said_yes[:100].mean()) if run.requests else None
        return cls(run.halved_at, yes, *run.f1, run.ran_out)


class Trial(Struct, frozen=True):
    """One run. Each point of `curve` is the requests so far, then δo, δu and δcc."""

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
    def of(cls, run: Run, seed: int) -> Self:
        """The summary of a run, with its curve thinned to look right on a log or a linear axis."""
        spaced = np.geomspace(1, run.requests + 1, _CURVE_POINTS // 2) - 1
        even = np.linspace(0, run.requests, _CURVE_POINTS // 2)
        at = np.unique(np.concatenate([spaced, even]).round().astype(int))
        curve = np.column_stack([at, run.history[at]]).tolist()
        counts = run.requests, run.splits, run.merges, run.mistaken
        return cls(
            seed,
            run.converged,
            *counts,
            ErrorCounts(*run.start),
            ErrorCounts(*run.end),
            curve,
            run.clean_splits,
            ReviewSummary.of(run) if isinstance(run, Review) else None,
        )


class ChoiceSummary(Struct, frozen=True):
    """One choice of model, tree and η. A live worker's model and tree are its own affair: None.

    Attributes:
        guaranteed: whether a theorem of the paper covers this choice on this data.
        converged: whether every run reached the truth.
        requests: those of the median run, or None if that did not converge.
    """

    model: str | None
    tree: str | None
    eta: float
    guaranteed: bool | None
    converged: bool
    requests: int | None
    runs: list[Trial]

    @classmethod
    def of(
        cls,
        model: str | None,
        tree: str | None,
        eta: float,
        guaranteed: bool | None,
        runs: list[Trial],
    ) -> Self:
        middle = _median(runs)
        requests = middle.requests if middle.converged else None
        return cls(model, tree, eta, guaranteed, all(r.converged for r in runs), requests, runs)

    @property
    def median(self) -> Trial:
        """The middle run; of two, the worse."""
        return _median(self.runs)

    @property
    def name(self) -> str:
        return f"{self.model}, {self.tree} tree" if self.model else "the live worker"


class TreeCheck(Struct, frozen=True):
    """Of the true `clusters` with two items or more, `nodes` are a node of the tree."""

    tree: str
    builder: str
    clusters: int
    nodes: int
    purity: float


class SeparationCheck(Struct, frozen=True):
    """Of the items `examined`, `separated` are closer to all their true cluster than to others."""

    examined: int
    separated: int
    strict: bool
    threshold: bool


class SimulationReport(Struct, kw_only=True):
    """Filled in as the work goes, so that an interrupted one still has something to say."""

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
    """Orders runs from best to worst."""
    return not run.converged, run.requests, run.end.pairs


def _median(runs: list[Trial]) -> Trial:
    return sorted(runs, key=effort)[len(runs) // 2]
