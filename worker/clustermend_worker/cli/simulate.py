"""`clustermend simulate`: how many reports will a clustering take, and with which model?"""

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
    compare,
)
from clustermend_worker.sandbox.simulating.display import show
from clustermend_worker.sandbox.simulating.plot import check_destination, draw
from clustermend_worker.sandbox.simulating.report import SimulationReport
from clustermend_worker.settings import Settings

_RUNS = 3


def _flag(text: str, metavar: str | None = None, **limits: Any) -> Any:
    return Option(help=text, metavar=metavar, show_default=False, **limits)


@with_source(guess=True)
def simulate(
    source: Source,
    model: Annotated[str | None, _flag(f"Some of {', '.join(MODELS)}.", "LIST")] = None,
    tree: Annotated[str | None, _flag(f"Some of {', '.join(TREES)} (--linkage).", "LIST")] = None,
    eta: Annotated[
        str | None,
        _flag(f"Values of η; 0 is an unrestricted user. Default: {DEFAULT_ETA}.", "LIST"),
    ] = None,
    runs: Annotated[int | None, _flag(f"Runs of each choice. Default: {_RUNS}.", min=1)] = None,
    seed: Annotated[int, _flag("The first run's seed. Default: 0.", min=0)] = 0,
    keep: Annotated[
        float | None, _flag("Start from the truth, keeping each item with this chance.", "SHARE")
    ] = None,
    prune: Annotated[int, _flag("Outliers to drop from each true cluster.", min=0)] = 0,
    mistakes: Annotated[float, _flag("The share of requests that are wrong.", "SHARE")] = 0,
    cap: Annotated[
        int | None, _flag("Give up after so many. Default: 20,000, or 10 × the error.", min=1)
    ] = None,
    user: Annotated[
        UserKind, Option(help="Who reports clusters, or pairs of items, or answers the queue.")
    ] = "clusters",
    learn_every: Annotated[
        int | None, _flag("Do as `rebuild --learn` after each so many requests.", min=1)
    ] = None,
    plot: Annotated[Path | None, _flag("Plot error against requests: png, svg or pdf.")] = None,
    json: options.Json = False,
    live: Annotated[
        bool, Option("--live", help="Report to a running worker. This edits its collection.")
    ] = False,
    config: options.Config = None,
    collection: options.CollectionFlag = None,
    redis_url: options.RedisUrl = None,
    kafka_bootstrap_servers: options.KafkaServers = None,
) -> None:
    """A simulated user who knows FILE's truth column reports faults until all is right."""
    if not 0 <= mistakes < 1:
        raise UserError(f"--mistakes is a share of requests, from 0 to below 1, not {mistakes}")
    if keep is not None and not 0 <= keep <= 1:
        raise UserError(f"--keep is a probability, from 0 to 1, not {keep}")
    if learn_every and user != "items":
        raise UserError("--learn-every learns from reports on pairs: give --user items")
    usual = (
        (("adaptive",), 1 + 2 * bool(mistakes or keep)) if user == "operator" else (MODELS, _RUNS)
    )
    if plot:
        check_destination(plot)
    chosen = SimulationOptions(
        models=_names(model, "--model", MODELS) or usual[0],
        trees=_names(tree, "--tree", TREES),
        etas=[DEFAULT_ETA] if eta is None else _shares(eta),
        seeds=range(seed, seed + (runs or (1 if live else usual[1]))),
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
        unused = {"model": model, "tree": tree, "keep": keep, "prune": prune or None}
        unused |= {"user": None if user == "clusters" else user}
        _refuse(
            unused, "does not go with --live, which uses the worker and its clusters as they are"
        )
        if len(chosen.etas) > 1 or len(chosen.seeds) > 1:
            raise UserError("--live repairs the collection once: give one --eta and one run")
        settings = load_settings(config, **servers)
        report = _live(
            source, replace(chosen, etas=[settings.eta]) if eta is None else chosen, settings
        )
    else:
        _refuse({"config": config, **servers}, "is for --live")
        dataset = read(source)
        with _progress() as progress:
            report = compare(dataset, chosen, progress)

    if json:
        print(msgspec.json.encode(report).decode())
    else:
        show(report, Console(markup=False, highlight=False, emoji=False))
    if plot and report.results:
        draw(report, plot)
    if report.interrupted:
        raise Exit(130)


def _live(source: Source, chosen: SimulationOptions, settings: Settings) -> SimulationReport:
    from clustermend_worker.client import Client
    from clustermend_worker.sandbox.simulating.live import drive

    # The worker has the features. Naming the ids as the text keeps the reader from seeking any.
    items = read_items(replace(source, text=source.id), None, lambda _: None)
    truth = dict(zip(items.ids, audited_truth(items.truth), strict=True))
    with Client(settings) as client, _progress() as progress:
        return drive(client, truth, chosen, progress)


def _refuse(flags: dict[str, Any], reason: str) -> None:
    for name, value in flags.items():
        if value is not None:
            raise UserError(f"--{name.replace('_', '-')} {reason}")


def _names(given: str | None, flag: str, known: Sequence[str]) -> list[str] | None:
    if given is None:
        return None
    names = list(dict.fromkeys(name.strip() for name in given.split(",")))
    if unknown := [name for name in names if name not in known]:
        raise UserError(f"{flag} takes some of {', '.join(known)}, not {unknown[0]!r}")
    return names


def _shares(given: str) -> list[float]:
    try:
        shares = list(dict.fromkeys(map(float, given.split(","))))
    except ValueError:
        shares = []
    if not shares or not all(0 <= share <= 1 for share in shares):
        raise UserError(f"--eta takes numbers from 0 to 1, such as 0.6,0.8, not {given!r}")
    return shares


@contextmanager
def _progress() -> Iterator[SimulationProgress]:
    """A bar on standard error, if that is a terminal."""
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
