"""`clustermend up`: the embedded servers, a worker and the console, until interrupted."""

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
from clustermend_worker.sandbox.children import LOOPBACK, Child, free_port, is_free
from clustermend_worker.sandbox.embedded import ConsoleProcess, WorkerProcess, embedded_servers
from clustermend_worker.settings import PREFIX, Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head

_REDIS_PORT, _KAFKA_PORT = 6379, 9092


@with_settings("model", "eta", "tree", "http_port", "api_port")
def up(
    settings: Settings,
    data: Annotated[Path, Option(help="The folder for Redis's data.")] = Path(".clustermend"),
    redis_port: Annotated[
        int | None, Option(min=1, max=65535, help=f"Unset, the first free from {_REDIS_PORT}.")
    ] = None,
    kafka_port: Annotated[
        int | None, Option(min=1, max=65535, help=f"Unset, the first free from {_KAFKA_PORT}.")
    ] = None,
    sample: Annotated[
        bool, Option("--sample", help="Load synthetic listings to repair, unless there is data.")
    ] = False,
) -> None:
    """Clusters are kept across restarts. Topics are not: the broker holds them in memory."""
    local = {"log_format": "text", "http_port": _first_free(settings.http_port)}
    local["api_port"] = _first_free(settings.api_port)
    unset = {name: value for name, value in local.items() if name not in settings.model_fields_set}
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)

    servers: list[Child] = []
    with (
        suppress(KeyboardInterrupt),
        embedded_servers(
            settings.model_copy(update=unset),
            data,
            redis_port=redis_port or _first_free(_REDIS_PORT),
            kafka_port=kafka_port or _first_free(_KAFKA_PORT),
            children=servers,
        ) as embedded,
        WorkerProcess(_with_sample(embedded) if sample else embedded) as worker,
        ConsoleProcess(embedded) as console,
    ):
        console.wait_ready()
        print(_welcome(worker.settings, console.url, data), flush=True)
        while True:
            for child in (*servers, worker, console):
                child.check()
            time.sleep(0.2)
    print(f"Stopped. The clusters are kept in {data}.")


def _with_sample(settings: Settings) -> Settings:
    from clustermend_worker.admin.load import store_dataset
    from clustermend_worker.sandbox.demo.listings import sample_dataset

    with Redis(settings) as redis:
        try:
            read_head(redis)
            print(f"Collection {settings.collection} is there already, and is left as it is.")
        except NotLoaded:
            store_dataset(sample_dataset(), settings)
    return settings


def _first_free(usual: int) -> int:
    """The same port each time, and where possible the one that the other commands assume."""
    return next(filter(is_free, range(usual, min(usual + 20, 65536))), None) or free_port()


def _welcome(settings: Settings, console: str, data: Path) -> str:
    redis, kafka = settings.redis_url.get_secret_value(), settings.kafka_bootstrap_servers
    usual = (f"redis://{LOOPBACK}:{_REDIS_PORT}/0", f"{LOOPBACK}:{_KAFKA_PORT}", "default")
    optional = (redis, kafka, settings.collection) == usual
    # After `make up` the command is not on the PATH, so the hint needs its full path.
    ours = Path(sysconfig.get_path("scripts")) / "clustermend"
    program = ours.name if shutil.which(ours.name) or not ours.exists() else shlex.quote(str(ours))
    return f"""\
Console  {console}
Redis    {redis} (Valkey; data in {data})
Kafka    {kafka} (Tansu; topics are in memory, and end with this command)
Metrics  http://{settings.http_host}:{settings.http_port}/metrics

In another terminal{" (the exports only repeat the defaults)" * optional}:

  export {PREFIX}REDIS_URL={redis}
  export {PREFIX}KAFKA_BOOTSTRAP_SERVERS={kafka}
  export {PREFIX}COLLECTION={settings.collection}
  {program} load FILE.csv --text COLUMNS
  {program} send split CLUSTER

The worker serves this one collection, once it is loaded. Ctrl-C stops everything.
"""
