"""`clustermend up`: run the embedded servers, a worker and the console, until interrupted."""

import shlex
import shutil
import signal
import sysconfig
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from clustermend_worker.cli.options import with_settings
from clustermend_worker.errors import NotLoaded
from clustermend_worker.sandbox.children import LOOPBACK, Child, free_port, is_port_free
from clustermend_worker.sandbox.embedded import ConsoleProcess, WorkerProcess, embedded_servers
from clustermend_worker.settings import PREFIX, Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head

# The ports that the other commands connect to by default.
_REDIS_PORT = 6379
_KAFKA_PORT = 9092
_PORTS_TRIED = 20  # If this many ports in a row are taken, the system chooses one.


@with_settings("model", "eta", "tree", "http_port", "api_port")
def up(
    settings: Settings,
    data: Annotated[Path, Option(help="The folder for Redis's data.")] = Path(".clustermend"),
    redis_port: Annotated[
        int | None,
        Option(min=1, max=65535, help=f"Default: the first free port from {_REDIS_PORT}."),
    ] = None,
    kafka_port: Annotated[
        int | None,
        Option(min=1, max=65535, help=f"Default: the first free port from {_KAFKA_PORT}."),
    ] = None,
    sample: Annotated[
        bool,
        Option("--sample", help="Load synthetic listings to repair, unless the collection exists."),
    ] = False,
) -> None:
    """Clusters are kept across restarts. Topics are not, since the broker holds them in memory."""
    local_defaults = {
        "log_format": "text",
        "http_port": _first_free_port(settings.http_port),
        "api_port": _first_free_port(settings.api_port),
    }
    overrides = {
        name: value
        for name, value in local_defaults.items()
        if name not in settings.model_fields_set
    }
    # Each of these signals raises KeyboardInterrupt, which stops the child processes as it unwinds.
    for stop_signal in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop_signal, signal.default_int_handler)

    servers: list[Child] = []
    with (
        suppress(KeyboardInterrupt),
        embedded_servers(
            settings.model_copy(update=overrides),
            data,
            redis_port=redis_port or _first_free_port(_REDIS_PORT),
            kafka_port=kafka_port or _first_free_port(_KAFKA_PORT),
            children=servers,
        ) as embedded,
        WorkerProcess(_load_sample(embedded) if sample else embedded) as worker,
        ConsoleProcess(embedded) as console,
    ):
        console.wait_ready()
        print(_welcome_text(worker.settings, console.url, data), flush=True)
        while True:
            for child in (*servers, worker, console):
                child.check()
            time.sleep(0.2)
    print(f"Stopped. The clusters are kept in {data}.")


def _load_sample(settings: Settings) -> Settings:
    """Load the synthetic listings unless the collection exists, and return `settings` unchanged."""
    from clustermend_worker.admin.load import store_dataset
    from clustermend_worker.sandbox.demo.listings import sample_dataset

    with Redis(settings) as redis:
        try:
            read_head(redis)
            print(f"Collection {settings.collection} already exists, so the sample is not loaded.")
        except NotLoaded:
            store_dataset(sample_dataset(), settings)
    return settings


def _first_free_port(preferred: int) -> int:
    """Return `preferred`, or the next free port after it.

    Counting up gives the same port on each run, and where possible the one that the other commands
    assume.
    """
    candidates = range(preferred, min(preferred + _PORTS_TRIED, 65536))
    return next(filter(is_port_free, candidates), None) or free_port()


def _welcome_text(settings: Settings, console: str, data: Path) -> str:
    """Return the addresses of the running servers, with the commands to try next."""
    redis = settings.redis_url.get_secret_value()
    kafka = settings.kafka_bootstrap_servers
    defaults = (f"redis://{LOOPBACK}:{_REDIS_PORT}/0", f"{LOOPBACK}:{_KAFKA_PORT}", "default")
    note = ""
    if (redis, kafka, settings.collection) == defaults:
        note = " (the exports only repeat the defaults)"
    # After `make up` the command is not on the PATH, so the hint needs its full path.
    script = Path(sysconfig.get_path("scripts")) / "clustermend"
    program = script.name
    if not shutil.which(script.name) and script.exists():
        program = shlex.quote(str(script))
    return f"""\
Console  {console}
Redis    {redis} (Valkey; data in {data})
Kafka    {kafka} (Tansu; topics are in memory, and end with this command)
Metrics  http://{settings.http_host}:{settings.http_port}/metrics

In another terminal{note}:

  export {PREFIX}REDIS_URL={redis}
  export {PREFIX}KAFKA_BOOTSTRAP_SERVERS={kafka}
  export {PREFIX}COLLECTION={settings.collection}
  {program} load FILE.csv --text COLUMNS
  {program} send split CLUSTER

The worker serves this one collection, once it is loaded. Ctrl-C stops everything.
"""
