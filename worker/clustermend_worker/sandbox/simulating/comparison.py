"""Playing the simulated user against each choice of model, tree and η, in memory.

Every choice gets the same starts and the same seeds, and each tree is built once.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import count, product
from typing import Literal, NamedTuple, TypeAlias, get_args

from clustermend import Clustering, Errors, errors
from clustermend.data.arrays import Linkage
from clustermend.data.similarity import Matrix, Scores, Similarity
from clustermend.options import (
    DEFAULT_ETA,
    MODELS_NEEDING_FEATURES,
    ModelName,
    TreeKind,
    check_model,
)
from clustermend.simulation import (
    DEFAULT_CAP,
    PairRequest,
    PairUser,
    Request,
    Run,
    SimulatedUser,
    in_memory,
    perturb,
    prune,
    run,
)
from clustermend.simulation.diagnosis import Agreement, agreement, guaranteed, separation
from clustermend.simulation.operator import review
from clustermend.simulation.runs import Editor, Replacement
from clustermend_worker.errors import UserError
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.features.trees import build_tree
from clustermend_worker.sandbox.simulating.report import (
    ChoiceSummary,
    SeparationCheck,
    SimulationReport,
    TreeCheck,
    Trial,
)

SimulationProgress: TypeAlias = Callable[[str, float, str], object]
"""Hears the current stage, the share of it that is done, and a few words on how it stands."""

UserKind: TypeAlias = Literal["clusters", "items", "operator"]

MODELS: tuple[str, ...] = get_args(ModelName)
TREES: tuple[str, ...] = (*get_args(TreeKind), "own")
DEFAULT_KEEP = 0.5
_CAP_PER_ERROR = 10
_DENSE_ITEMS = 2048


@dataclass(frozen=True, slots=True)
class SimulationOptions:
    """The flags of `simulate`. Without `trees`, all that the data allows are tried."""

    models: Sequence[str] = MODELS
    trees: Sequence[str] | None = None
    etas: Sequence[float] = (DEFAULT_ETA,)
    seeds: Sequence[int] = (0,)
    keep: float | None = None
    pruned: int = 0
    mistakes: float = 0.0
    cap: int | None = None
    user: UserKind = "clusters"
    learn_every: int | None = None

    def cap_for(self, start: Errors) -> int:
        """The paper's cap, or more for a start that is too far off for it."""
        return self.cap or max(DEFAULT_CAP, _CAP_PER_ERROR * (start.over + start.under))


class Choice(NamedTuple):
    model: str
    tree: str
    eta: float


def compare(
    dataset: Dataset, options: SimulationOptions, progress: SimulationProgress
) -> SimulationReport:
    """Check the data and play every run. Ctrl-C ends that with a report of what was finished."""
    choices, skipped = _choices(dataset, options)
    if options.learn_every and (dataset.similarity is None or dataset.measure != "cosine"):
        raise UserError("--learn-every needs text, or vectors that are compared by cosine")
    if options.user == "operator" and dataset.similarity is None:
        raise UserError("--user operator needs --text, --vectors or --pairs, to suggest by")
    dataset = _pruned(dataset, options.pruned)
    truth = audited_truth(dataset.truth)
    keep = DEFAULT_KEEP if options.keep is None and dataset.clusters is None else options.keep
    starts = {seed: _start(dataset, keep, seed) for seed in options.seeds}
    report = SimulationReport(
        items=len(truth),
        audited=len(truth) - truth.count(None),
        true_clusters=len(set(truth) - {None}),
        start="file" if keep is None else "perturbed",
        keep=keep,
        pruned=options.pruned,
        mistakes=options.mistakes,
        cap=options.cap_for(errors(starts[options.seeds[0]], truth)),
        skipped=skipped,
        user=options.user,
    )
    try:
        _fill(report, dataset, choices, starts, options, progress)
    except KeyboardInterrupt:
        report.interrupted = True
    return report


def audited_truth(truth: list[str | None] | None) -> list[str | None]:
    """The truth, if there is any."""
    if truth is None or truth.count(None) == len(truth):
        raise UserError("the truth column is empty: the simulated user needs items' true clusters")
    return truth


def _fill(
    report: SimulationReport,
    dataset: Dataset,
    choices: list[Choice],
    starts: dict[int, list[Hashable]],
    options: SimulationOptions,
    progress: SimulationProgress,
) -> None:
    truth, data = audited_truth(dataset.truth), None
    if dataset.similarity is not None:
        progress("Checking the data", 0, "")
        data = separation(dataset.similarity, truth)
        report.separation = SeparationCheck(
            data.examined, data.separated, data.strict, data.threshold
        )
    trees: dict[str, Linkage] = {}
    agreements: dict[str, Agreement] = {}
    for kind in dict.fromkeys(choice.tree for choice in choices if choice.tree != "local"):
        trees[kind], builder = _tree(dataset, kind, progress)
        found = agreements[kind] = agreement(trees[kind], truth)
        report.trees.append(TreeCheck(kind, builder, found.clusters, found.nodes, found.purity))

    scores = _as_scores(dataset.similarity)
    fields = dataset.by_field() if options.learn_every else None
    for index, (model, kind, eta) in enumerate(choices):
        # The paper's models are defined on similarities alone. Ours may look at the vectors.
        features = dataset.similarity if model == "adaptive" or options.learn_every else scores
        runs: list[Trial] = []
        for seed, labels in starts.items():
            # Learning builds the tree anew, so it needs the tree's kind.
            tree = kind if options.learn_every and kind != "own" else trees.get(kind, "local")
            clustering = Clustering(features, labels, dataset.measure, model, eta, tree)
            user: SimulatedUser | PairUser = SimulatedUser(
                labels, truth, eta, report.mistakes, seed
            )
            if options.user == "items":
                user = PairUser(labels, truth, report.mistakes, seed)
            editor = in_memory(clustering)
            if options.learn_every:
                editor = _learning(clustering, fields, options.learn_every)
            share = (index + len(runs) / len(starts)) / len(choices)
            watch = _watcher(progress, f"{model}, {kind}, η {eta:g}", share)
            if options.user == "operator":
                done: Run = review(clustering, truth, report.cap, eta, report.mistakes, seed, watch)
            else:
                done = run(user, editor, report.cap, watch)
            runs.append(Trial.of(done, seed))
        is_the_papers = not (report.mistakes or options.learn_every) and options.user == "clusters"
        covered = is_the_papers and guaranteed(model, eta, agreements.get(kind), data)
        report.results.append(ChoiceSummary.of(model, kind, eta, covered, runs))


def _learning(clustering: Clustering, fields: list[Matrix] | None, every: int) -> Editor:
    edit, numbers = in_memory(clustering), count(1)

    def edit_and_learn(request: Request | PairRequest) -> Replacement:
        replacement = edit(request)
        if next(numbers) % every == 0:
            clustering.learn(fields)
        return replacement

    return edit_and_learn


def _as_scores(similarity: Similarity | None) -> Similarity | None:
    """For a small file, every similarity worked out once instead of at each edit."""
    if similarity is None or len(similarity) > _DENSE_ITEMS:
        return similarity
    return Scores(similarity.matrix())


def _watcher(
    progress: SimulationProgress, name: str, share: float
) -> Callable[[int, Errors], None]:
    def watch(requests: int, left: Errors) -> None:
        if requests % 50 == 1:
            state = f"{name}: {requests:,} requests, error {left.over + left.under:,}"
            progress("Simulating", share, state)

    return watch


def _choices(dataset: Dataset, options: SimulationOptions) -> tuple[list[Choice], list[str]]:
    """What can be run, and why the rest cannot."""
    available = [*(TREES[:-1] if dataset.similarity is not None else ())]
    available += ["own"] if dataset.linkage is not None else []
    for kind in set(options.trees or ()) - set(available):
        needs = "--linkage FILE" if kind == "own" else "--text, --vectors or --pairs"
        raise UserError(f"--tree {kind} needs {needs}")
    choices, reasons = [], []
    for eta, model in product(options.etas, options.models):
        try:
            check_model(model, eta)
        except ValueError as error:
            reasons.append(f"{model} at η {eta:g}: {error}")
            continue
        if model in MODELS_NEEDING_FEATURES and dataset.similarity is None:
            reasons.append(f"{model}: it compares items, and there is only a tree")
        else:
            # The adaptive model works from similarities, so its tree seldom makes a difference.
            usual = available[:1] if model == "adaptive" else available
            kinds = ["local"] if model == "threshold" else options.trees or usual
            choices += [Choice(model, kind, eta) for kind in kinds]
    if not choices:
        raise UserError(f"nothing can be run. {reasons[0]}")
    return choices, list(dict.fromkeys(reasons))


def _pruned(dataset: Dataset, outliers: int) -> Dataset:
    if not outliers:
        return dataset
    if dataset.similarity is None or dataset.linkage is not None:
        raise UserError("--prune removes items, so it cannot be used with --linkage")
    truth = audited_truth(dataset.truth)
    rows = prune(dataset.similarity, truth, outliers)
    return replace(
        dataset,
        ids=[dataset.ids[row] for row in rows],
        clusters=dataset.clusters and [dataset.clusters[row] for row in rows],
        truth=[truth[row] for row in rows],
        texts=None,
        records=dataset.records and [dataset.records[row] for row in rows],
        similarity=dataset.similarity.take(rows),
    )


def _start(dataset: Dataset, keep: float | None, seed: int) -> list[Hashable]:
    if keep is not None:
        return list(perturb(audited_truth(dataset.truth), keep, seed).tolist())
    return [*dataset.labels()]


def _tree(dataset: Dataset, kind: str, progress: SimulationProgress) -> tuple[Linkage, str]:
    if kind == "own" and dataset.linkage is not None:
        return dataset.linkage, "the given linkage matrix"
    assert dataset.similarity is not None

    def building(share: float) -> None:
        progress(f"Building the {kind} tree", share, "")

    return build_tree(dataset.similarity, kind, progress=building)
