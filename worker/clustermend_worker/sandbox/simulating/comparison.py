"""Comparing choices of model, tree and η, by running the simulated user against each in memory.

Every choice gets the same starting clusterings and the same seeds, and each tree is built once.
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
"""A callback that takes the current stage, the share of it that is done, and a status text."""

UserKind: TypeAlias = Literal["clusters", "items", "operator"]
"""Whether the user reports clusters, reports pairs of items, or answers the review queue."""

MODELS: tuple[str, ...] = get_args(ModelName)
TREES: tuple[str, ...] = (*get_args(TreeKind), "own")
"""The kinds of tree that can be built, and then "own", for the tree of `--linkage`."""
DEFAULT_KEEP = 0.5
"""The chance that an item stays in its true cluster, when the start is made from the truth."""

# The default cap allows at least this many requests for each error at the start.
_CAP_PER_ERROR = 10
# Up to this many items, all similarities are computed in advance. The matrix's size is quadratic.
_MAX_PRECOMPUTED_ITEMS = 2048
# Progress is reported once in this many requests, so that it does not slow a run down.
_PROGRESS_INTERVAL = 50


@dataclass(frozen=True, slots=True)
class SimulationOptions:
    """The flags of `simulate`. Without `trees`, every kind that the data allows is tried."""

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
        """Return the most requests in a run: `cap`, or the paper's cap, raised for a bad start."""
        return self.cap or max(DEFAULT_CAP, _CAP_PER_ERROR * (start.over + start.under))


class Choice(NamedTuple):
    """One combination of model, kind of tree and η to simulate."""

    model: str
    tree: str
    eta: float


def compare_choices(
    dataset: Dataset, options: SimulationOptions, progress: SimulationProgress
) -> SimulationReport:
    """Check the data and simulate every choice. After Ctrl-C, the report has what had finished."""
    choices, skipped = _runnable_choices(dataset, options)
    if options.learn_every and (dataset.similarity is None or dataset.measure != "cosine"):
        raise UserError("--learn-every needs text, or vectors that are compared by cosine")
    if options.user == "operator" and dataset.similarity is None:
        raise UserError("--user operator needs --text, --vectors or --pairs to make suggestions")
    dataset = _without_outliers(dataset, options.pruned)
    truth = audited_truth(dataset.truth)
    keep = DEFAULT_KEEP if options.keep is None and dataset.clusters is None else options.keep
    starts = {seed: _starting_labels(dataset, keep, seed) for seed in options.seeds}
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
        _fill_report(report, dataset, choices, starts, options, progress)
    except KeyboardInterrupt:
        report.interrupted = True
    return report


def audited_truth(truth: list[str | None] | None) -> list[str | None]:
    """Return the items' true labels. Raise UserError if no item has one."""
    if truth is None or truth.count(None) == len(truth):
        raise UserError("the truth column is empty: the simulated user needs items' true clusters")
    return truth


def _fill_report(
    report: SimulationReport,
    dataset: Dataset,
    choices: list[Choice],
    starts: dict[int, list[Hashable]],
    options: SimulationOptions,
    progress: SimulationProgress,
) -> None:
    """Add each check and each choice's results to the report, as soon as it is finished.

    Args:
        starts: the starting labels for each seed.
    """
    # Check how well the similarities fit the truth.
    truth = audited_truth(dataset.truth)
    separated = None
    if dataset.similarity is not None:
        progress("Checking the data", 0, "")
        separated = separation(dataset.similarity, truth)
        report.separation = SeparationCheck(
            separated.examined, separated.separated, separated.strict, separated.threshold
        )

    # Build each global tree, and check how well it fits the truth.
    trees: dict[str, Linkage] = {}
    agreements: dict[str, Agreement] = {}
    for kind in dict.fromkeys(choice.tree for choice in choices if choice.tree != "local"):
        trees[kind], builder = _get_tree(dataset, kind, progress)
        fit = agreements[kind] = agreement(trees[kind], truth)
        report.trees.append(TreeCheck(kind, builder, fit.clusters, fit.nodes, fit.purity))

    # Run each choice from each start.
    scores = _precomputed(dataset.similarity)
    # The paper's theorems assume a user who reports clusters and never errs, and no learning.
    is_papers_setting = options.user == "clusters" and not (options.mistakes or options.learn_every)
    fields = dataset.by_field() if options.learn_every else None
    for index, (model, kind, eta) in enumerate(choices):
        # The paper's models use only similarities. The adaptive model and learning use vectors.
        features = dataset.similarity if model == "adaptive" or options.learn_every else scores
        # Learning builds the tree again, so it needs the tree's kind in place of a built tree.
        tree = kind if options.learn_every and kind != "own" else trees.get(kind, "local")
        trials: list[Trial] = []
        for seed, labels in starts.items():
            clustering = Clustering(features, labels, dataset.measure, model, eta, tree)
            share = (index + len(trials) / len(starts)) / len(choices)
            on_request = _progress_callback(progress, f"{model}, {kind}, η {eta:g}", share)
            finished: Run
            if options.user == "operator":
                finished = review(
                    clustering, truth, report.cap, eta, options.mistakes, seed, on_request
                )
            else:
                user = _new_user(options, labels, truth, eta, seed)
                editor = _new_editor(clustering, fields, options.learn_every)
                finished = run(user, editor, report.cap, on_request)
            trials.append(Trial.from_run(finished, seed))
        covered = is_papers_setting and guaranteed(model, eta, agreements.get(kind), separated)
        report.results.append(ChoiceSummary.from_runs(model, kind, eta, covered, trials))


def _new_user(
    options: SimulationOptions,
    labels: list[Hashable],
    truth: list[str | None],
    eta: float,
    seed: int,
) -> SimulatedUser | PairUser:
    """Return a user who reports pairs of items or whole clusters, as `options.user` says."""
    if options.user == "items":
        return PairUser(labels, truth, options.mistakes, seed)
    return SimulatedUser(labels, truth, eta, options.mistakes, seed)


def _new_editor(
    clustering: Clustering, fields: list[Matrix] | None, learn_every: int | None
) -> Editor:
    """Return an editor of the clustering, which calls `learn` after every `learn_every` edits."""
    edit = in_memory(clustering)
    if not learn_every:
        return edit
    edit_numbers = count(1)

    def edit_and_learn(request: Request | PairRequest) -> Replacement:
        replacement = edit(request)
        if next(edit_numbers) % learn_every == 0:
            clustering.learn(fields)
        return replacement

    return edit_and_learn


def _precomputed(similarity: Similarity | None) -> Similarity | None:
    """Return a small file's similarities as a matrix, so that no edit computes them again."""
    if similarity is None or len(similarity) > _MAX_PRECOMPUTED_ITEMS:
        return similarity
    return Scores(similarity.matrix())


def _progress_callback(
    progress: SimulationProgress, name: str, share: float
) -> Callable[[int, Errors], None]:
    """Return the callback for one run, which passes its requests and error on to `progress`."""

    def on_request(requests: int, remaining: Errors) -> None:
        if requests % _PROGRESS_INTERVAL == 1:
            status = f"{name}: {requests:,} requests, error {remaining.over + remaining.under:,}"
            progress("Simulating", share, status)

    return on_request


def _runnable_choices(
    dataset: Dataset, options: SimulationOptions
) -> tuple[list[Choice], list[str]]:
    """Return the choices that can be run on this data, and the reasons why the others cannot."""
    available: list[str] = []
    if dataset.similarity is not None:
        available += get_args(TreeKind)
    if dataset.linkage is not None:
        available.append("own")
    for kind in set(options.trees or ()) - set(available):
        needs = "--linkage FILE" if kind == "own" else "--text, --vectors or --pairs"
        raise UserError(f"--tree {kind} needs {needs}")
    choices = []
    reasons = []
    for eta, model in product(options.etas, options.models):
        try:
            check_model(model, eta)
        except ValueError as error:
            reasons.append(f"{model} at η {eta:g}: {error}")
            continue
        if model in MODELS_NEEDING_FEATURES and dataset.similarity is None:
            reasons.append(f"{model}: it compares items, and there is only a tree")
            continue
        kinds = _trees_for(model, options.trees, available)
        choices += [Choice(model, kind, eta) for kind in kinds]
    if not choices:
        raise UserError(f"nothing can be run. {reasons[0]}")
    return choices, list(dict.fromkeys(reasons))


def _trees_for(model: str, requested: Sequence[str] | None, available: list[str]) -> Sequence[str]:
    """Return the kinds of tree to try with a model."""
    if model == "threshold":
        return ["local"]  # This model compares an edit's items directly, and uses no global tree.
    if requested:
        return requested
    if model == "adaptive":
        return available[:1]  # It works from similarities, so its tree seldom makes a difference.
    return available


def _without_outliers(dataset: Dataset, outliers: int) -> Dataset:
    """Return the dataset with up to `outliers` items pruned from each true cluster."""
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


def _starting_labels(dataset: Dataset, keep: float | None, seed: int) -> list[Hashable]:
    """Return the clustering to start from: the perturbed truth with `keep`, or else the file's."""
    if keep is not None:
        return list(perturb(audited_truth(dataset.truth), keep, seed).tolist())
    return [*dataset.labels()]


def _get_tree(dataset: Dataset, kind: str, progress: SimulationProgress) -> tuple[Linkage, str]:
    """Build a tree of this kind, or take the given one, and return it with its builder's name."""
    if kind == "own" and dataset.linkage is not None:
        return dataset.linkage, "the given linkage matrix"
    assert dataset.similarity is not None

    def on_progress(share: float) -> None:
        progress(f"Building the {kind} tree", share, "")

    return build_tree(dataset.similarity, kind, progress=on_progress)
