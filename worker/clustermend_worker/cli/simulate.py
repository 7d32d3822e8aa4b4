"""`clustermend simulate`: measure how many reports each model needs to repair a clustering."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import msgspec
import rich.progress
from rich.console import Console
from typer import Exit, Option

from clustermend.options import DEFAULT_ETA
from clustermend_worker.cli import options
from clustermend_worker.cli.source import read, with_source
from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.items import read_items
from clustermend_worker.files.reading.source import Source
from clustermend_worker.files.settings_file import load_settings
from clustermend_worker.sandbox.simulating.comparison import (
    MODELS,
    TREES,
    SimulationOptions,
    SimulationProgress,
    UserKind,
    audited_truth,
    compare_choices,
)
from clustermend_worker.sandbox.simulating.display import print_report
from clustermend_worker.sandbox.simulating.plot import check_destination, write_plot
from clustermend_worker.sandbox.simulating.report import SimulationReport
from clustermend_worker.settings import Settings

_DEFAULT_RUNS = 3  # Runs differ by their seed, so each choice is measured more than once.


def _option(text: str, metavar: str | None = None, **limits: Any) -> Any:
    """Return an option whose help does not show its default automatically."""
    return Option(help=text, metavar=metavar, show_default=False, **limits)


@with_source(guess=True)
def simulate(
    source: Source,
    model: Annotated[str | None, _option(f"One or more of {', '.join(MODELS)}.", "LIST")] = None,
    tree: Annotated[
        str | None, _option(f"One or more of {', '.join(TREES)} (needs --linkage).", "LIST")
    ] = None,
    eta: Annotated[
        str | None,
        _option(f"Values of η. 0 simulates an unrestricted user. Default: {DEFAULT_ETA}.", "LIST"),
    ] = None,
    runs: Annotated[
        int | None, _option(f"Runs of each combination. Default: {_DEFAULT_RUNS}.", min=1)
    ] = None,
    seed: Annotated[int, _option("The first run's seed. Default: 0.", min=0)] = 0,
    keep: Annotated[
        float | None,
        _option(
            "Start from the truth, with this chance that an item stays in its cluster.", "SHARE"
        ),
    ] = None,
    prune: Annotated[int, _option("How many outliers to drop from each true cluster.", min=0)] = 0,
    mistakes: Annotated[float, _option("The share of requests that are wrong.", "SHARE")] = 0,
    cap: Annotated[
        int | None,
        _option(
            "Give up after this many requests. "
            "Default: 20,000, or 10 × the starting error if that is more.",
            min=1,
        ),
    ] = None,
    user: Annotated[
        UserKind,
        Option(help="The user reports clusters or pairs of items, or answers the review queue."),
    ] = "clusters",
    learn_every: Annotated[
        int | None,
        _option("Learn weights as `rebuild --learn` does, at this interval of requests.", min=1),
    ] = None,
    plot: Annotated[
        Path | None, _option("Plot error against requests in this png, svg or pdf file.")
    ] = None,
    json: options.Json = False,
    live: Annotated[
        bool, Option("--live", help="Report to a running worker. This edits its collection.")
    ] = False,
    config: options.Config = None,
    collection: options.CollectionFlag = None,
    redis_url: options.RedisUrl = None,
    kafka_bootstrap_servers: options.KafkaServers = None,
) -> None:
    """A simulated user who knows FILE's truth column reports faults until none is left."""
    if not 0 <= mistakes < 1:
        raise UserError(f"--mistakes is a share of requests, from 0 to below 1, not {mistakes}")
    if keep is not None and not 0 <= keep <= 1:
        raise UserError(f"--keep is a probability, from 0 to 1, not {keep}")
    if learn_every and user != "items":
        raise UserError("--learn-every learns from reports on pairs: give --user items")
    default_models: Sequence[str] = MODELS
    default_runs = _DEFAULT_RUNS
    if user == "operator":
        default_models = ["adaptive"]
        # The queue's order does not depend on the seed, so one run is enough unless the mistakes
        # or the starting clustering are random.
        if not (mistakes or keep):
            default_runs = 1
    if live:
        default_runs = 1
    if plot:
        check_destination(plot)
    simulation = SimulationOptions(
        models=_parse_names(model, "--model", MODELS) or default_models,
        trees=_parse_names(tree, "--tree", TREES),
        etas=[DEFAULT_ETA] if eta is None else _parse_etas(eta),
        seeds=range(seed, seed + (runs or default_runs)),
        keep=keep,
        pruned=prune,
        mistakes=mistakes,
        cap=cap,
        user=user,
        learn_every=learn_every,
    )
    servers = {
        "collection": collection,
        "redis_url": redis_url,
        "kafka_bootstrap_servers": kafka_bootstrap_servers,
    }
    if live:
        offline_flags = {
            "model": model,
            "tree": tree,
            "keep": keep,
            "prune": prune or None,
            "user": None if user == "clusters" else user,
        }
        _refuse_flags(
            offline_flags,
            "does not go with --live, which uses the worker and its clusters as they are",
        )
        if len(simulation.etas) > 1 or len(simulation.seeds) > 1:
            raise UserError("--live repairs the collection once: give one --eta and one run")
        settings = load_settings(config, **servers)
        if eta is None:
            simulation = replace(simulation, etas=[settings.eta])
        report = _simulate_live(source, simulation, settings)
    else:
        _refuse_flags({"config": config, **servers}, "is for --live")
        dataset = read(source)
        with _progress_bar() as progress:
            report = compare_choices(dataset, simulation, progress)

    if json:
        print(msgspec.json.encode(report).decode())
    else:
        print_report(report, Console(markup=False, highlight=False, emoji=False))
    if plot and report.results:
        write_plot(report, plot)
    if report.interrupted:
        raise Exit(130)


def _simulate_live(
    source: Source, simulation: SimulationOptions, settings: Settings
) -> SimulationReport:
    """Send the simulated user's reports to a running worker, which edits its collection."""
    from clustermend_worker.client import Client
    from clustermend_worker.sandbox.simulating.live import simulate_live

    # Only the ids and the truth are needed, because the worker has the features. Naming the id
    # column as the text keeps the reader from looking for features in the file.
    items = read_items(replace(source, text=source.id), None, lambda _: None)
    truth = dict(zip(items.ids, audited_truth(items.truth), strict=True))
    with Client(settings) as client, _progress_bar() as progress:
        return simulate_live(client, truth, simulation, progress)


def _refuse_flags(flags: dict[str, Any], reason: str) -> None:
    """Raise a UserError that gives `reason`, if any of the flags has a value."""
    for name, value in flags.items():
        if value is not None:
            raise UserError(f"--{name.replace('_', '-')} {reason}")


def _parse_names(given: str | None, flag: str, known: Sequence[str]) -> list[str] | None:
    """Parse a comma-separated list of names from `known`, dropping repeats. None stays None."""
    if given is None:
        return None
    names = list(dict.fromkeys(name.strip() for name in given.split(",")))
    if unknown := [name for name in names if name not in known]:
        raise UserError(f"{flag} takes one or more of {', '.join(known)}, not {unknown[0]!r}")
    return names


def _parse_etas(given: str) -> list[float]:
    try:
        shares = list(dict.fromkeys(map(float, given.split(","))))
    except ValueError:
        shares = []
    if not shares or not all(0 <= share <= 1 for share in shares):
        raise UserError(f"--eta takes numbers from 0 to 1, such as 0.6,0.8, not {given!r}")
    return shares


@contextmanager
def _progress_bar() -> Iterator[SimulationProgress]:
    """Yield a callback that updates a progress bar on standard error, if that is a terminal."""
    console = Console(stderr=True)
    with rich.progress.Progress(
        "{task.description}",
        rich.progress.BarColumn(16),
        rich.progress.TimeElapsedColumn(),
        "{task.fields[state]}",
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bar:
        # The total is never reached, because a finished task stops showing the elapsed time.
        task = bar.add_task("Preparing", total=1.001, state="")
        yield lambda stage, share, state: bar.update(
            task, description=stage, completed=share, state=state
        )
