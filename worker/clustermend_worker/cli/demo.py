"""`clustermend demo`: the whole service at work on this machine, in a few seconds."""

import signal
import sys
from dataclasses import replace
from typing import Annotated

from typer import Exit, Option

from clustermend import errors
from clustermend.simulation import perturb
from clustermend_worker.admin.load import store_dataset
from clustermend_worker.cli import options
from clustermend_worker.cli.source import read, with_source
from clustermend_worker.client import Client
from clustermend_worker.errors import NoResult, UserError
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.files.reading.source import Source
from clustermend_worker.files.settings_file import load_settings
from clustermend_worker.sandbox.demo.listings import sample_dataset
from clustermend_worker.sandbox.demo.screen import Screen
from clustermend_worker.sandbox.demo.story import DemoFailed, Story
from clustermend_worker.sandbox.embedded import default_settings, embedded_servers, running_worker
from clustermend_worker.sandbox.simulating.comparison import SimulationOptions, audited_truth
from clustermend_worker.settings import Settings

# The chances that an item stays in its true cluster, tried in turn until the start has an error.
_KEEP = (0.95, 0.5, 0)


@with_source(guess=True, optional=True)
def demo(
    source: Source | None,
    model: options.ModelFlag = None,
    eta: options.Eta = None,
    tree: options.TreeFlag = None,
    cap: Annotated[int | None, Option(min=2, help="Give up after so many reports.")] = None,
) -> None:
    """It uses synthetic business listings, or a FILE with a truth column, and keeps nothing."""
    asked = load_settings(None, model=model, eta=eta, tree=tree)
    settings = default_settings(model=asked.model, eta=asked.eta, tree=asked.tree)
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)
    try:
        dataset, origin = _synthetic() if source is None else _from_file(source)
        _play(dataset, origin, settings, cap)
    except KeyboardInterrupt:
        print("\nInterrupted. The servers and the worker are stopped.", file=sys.stderr)
        raise Exit(130) from None
    except DemoFailed as failure:
        print(f"error: {failure}", file=sys.stderr)
        raise Exit(1) from None


def _play(dataset: Dataset, origin: str, wanted: Settings, cap: int | None) -> None:
    screen = Screen(dataset)
    start = errors(dataset.labels(), audited_truth(dataset.truth))
    screen.console.print("clustermend demo", style="bold")
    screen.say(origin)
    screen.say(
        f"Errors: δo = {start.over:,} (mixed), δu = {start.under:,} (parted), "
        f"δcc = {start.pairs:,} (wrong pairs)."
    )
    screen.say("The [true cluster] of an item is known to the simulated users, but to no edit.")
    with embedded_servers(wanted) as settings:
        screen.say(f"Redis   {settings.redis_url.get_secret_value()} (embedded Valkey)", "dim")
        screen.say(f"Kafka   {settings.kafka_bootstrap_servers} (embedded Tansu)", "dim")
        with screen.console.status("Loading the collection, and starting a worker") as waiting:
            store_dataset(dataset, settings)
            with running_worker(settings) as worker, Client(settings) as client:
                waiting.stop()
                screen.say(f"Worker  {worker.url}/metrics (the {settings.model} model)", "dim")
                try:
                    Story(client, dataset, settings.eta, screen).tell(
                        SimulationOptions(cap=cap).cap_for(start)
                    )
                except NoResult:
                    worker.check()  # Its log says more, if it has died.
                    raise
    screen.say("✓ The servers and the worker are stopped, and nothing is left behind.", "green")
    screen.console.print(
        "\nNext: `clustermend up --sample` lets you repair the listings yourself, in a browser.\n"
        "In a checkout that is `make up ARGS=--sample`."
    )


def _synthetic() -> tuple[Dataset, str]:
    dataset = sample_dataset()
    return dataset, (
        f"{len(dataset.ids):,} synthetic listings of {len(set(dataset.truth or ()))} "
        "businesses, clustered by phone or address."
    )


def _from_file(source: Source) -> tuple[Dataset, str]:
    dataset = read(source)
    truth = audited_truth(dataset.truth)
    items = f"{len(truth):,} items of {len(set(truth) - {None}):,} true clusters"
    if dataset.clusters is not None and any(errors(dataset.labels(), truth)):
        return dataset, f"{items}, clustered as in {source.file}."
    lack = "has no cluster column" if dataset.clusters is None else "has no wrong cluster"
    for keep in _KEEP:
        spoilt = replace(dataset, clusters=[f"c{label}" for label in perturb(truth, keep)])
        if any(errors(spoilt.labels(), truth)):
            return spoilt, f"{items}. {source.file} {lack}, so some are misplaced at random."
    raise UserError(f"{source.file} {lack}, and too few true clusters to make one up")
