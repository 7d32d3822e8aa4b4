"""`clustermend demo`: run the whole service locally for a few seconds, with simulated users."""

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
from clustermend_worker.sandbox.demo.walkthrough import DemoFailed, Walkthrough
from clustermend_worker.sandbox.embedded import default_settings, embedded_servers, running_worker
from clustermend_worker.sandbox.simulating.comparison import SimulationOptions, audited_truth
from clustermend_worker.settings import Settings

# If the file has no wrong clustering to repair, the demo makes one by perturbing the truth. These
# are the chances that an item stays in its true cluster, tried in turn until an error results.
_KEEP_CHANCES = (0.95, 0.5, 0)


@with_source(guess=True, optional=True)
def demo(
    source: Source | None,
    model: options.ModelFlag = None,
    eta: options.Eta = None,
    tree: options.TreeFlag = None,
    cap: Annotated[int | None, Option(min=2, help="Give up after this many reports.")] = None,
) -> None:
    """The demo uses synthetic business listings, or a FILE with a truth column. Nothing is kept."""
    # Only the model's settings are the user's, so that the demo never reaches real servers.
    configured = load_settings(None, model=model, eta=eta, tree=tree)
    settings = default_settings(model=configured.model, eta=configured.eta, tree=configured.tree)
    # Each of these signals raises KeyboardInterrupt, which stops the child processes as it unwinds.
    for stop_signal in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop_signal, signal.default_int_handler)
    try:
        dataset, description = _synthetic_dataset() if source is None else _file_dataset(source)
        _run_demo(dataset, description, settings, cap)
    except KeyboardInterrupt:
        print("\nInterrupted. The servers and the worker are stopped.", file=sys.stderr)
        raise Exit(130) from None
    except DemoFailed as failure:
        print(f"error: {failure}", file=sys.stderr)
        raise Exit(1) from None


def _run_demo(dataset: Dataset, description: str, base_settings: Settings, cap: int | None) -> None:
    """Start the servers and a worker, load the dataset, and let the simulated users repair it."""
    screen = Screen(dataset)
    start = errors(dataset.labels(), audited_truth(dataset.truth))
    screen.console.print("clustermend demo", style="bold")
    screen.say(description)
    screen.say(
        f"Errors: δo = {start.over:,} (mixed), δu = {start.under:,} (parted), "
        f"δcc = {start.pairs:,} (wrong pairs)."
    )
    screen.say("The simulated users know each item's [true cluster]. The worker's edits do not.")
    with embedded_servers(base_settings) as settings:
        screen.say(f"Redis   {settings.redis_url.get_secret_value()} (embedded Valkey)", "dim")
        screen.say(f"Kafka   {settings.kafka_bootstrap_servers} (embedded Tansu)", "dim")
        with screen.console.status("Loading the collection, and starting a worker") as spinner:
            store_dataset(dataset, settings)
            with running_worker(settings) as worker, Client(settings) as client:
                spinner.stop()
                screen.say(f"Worker  {worker.url}/metrics (the {settings.model} model)", "dim")
                try:
                    Walkthrough(client, dataset, settings.eta, screen).run(
                        SimulationOptions(cap=cap).cap_for(start)
                    )
                except NoResult:
                    # If the worker has died, its log explains more than the timeout does.
                    worker.check()
                    raise
    screen.say("✓ The servers and the worker are stopped, and nothing is left behind.", "green")
    screen.console.print(
        "\nNext: `clustermend up --sample` lets you repair the listings yourself, in a browser.\n"
        "In a checkout that is `make up ARGS=--sample`."
    )


def _synthetic_dataset() -> tuple[Dataset, str]:
    """Return the synthetic listings, and a sentence that describes them."""
    dataset = sample_dataset()
    return dataset, (
        f"{len(dataset.ids):,} synthetic listings of {len(set(dataset.truth or ()))} "
        "businesses, clustered by phone or address."
    )


def _file_dataset(source: Source) -> tuple[Dataset, str]:
    """Return the file's items in a clustering that has errors, and a sentence that describes it."""
    dataset = read(source)
    truth = audited_truth(dataset.truth)
    size = f"{len(truth):,} items of {len(set(truth) - {None}):,} true clusters"
    if dataset.clusters is not None and any(errors(dataset.labels(), truth)):
        return dataset, f"{size}, clustered as in {source.file}."
    reason = "has no cluster column" if dataset.clusters is None else "has no wrong cluster"
    for keep in _KEEP_CHANCES:
        perturbed = replace(dataset, clusters=[f"c{label}" for label in perturb(truth, keep)])
        if any(errors(perturbed.labels(), truth)):
            return perturbed, f"{size}. {source.file} {reason}, so some are misplaced at random."
    raise UserError(f"{source.file} {reason}, and too few true clusters to misplace any item")
