"""The `--scheduler` flag of the commands that search for neighbours."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from typer import Option

from clustermend_worker.features.scheduler import sharing_out
from clustermend_worker.formatting import counted

SchedulerFlag = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Share out the neighbour search through this Dask scheduler."),
]


@contextmanager
def on_scheduler(address: str | None) -> Iterator[None]:
    """At the end it says what the cluster did."""
    with sharing_out(address) as work:
        yield
    if address is not None:
        print(
            f"Dask ran {counted(work.tasks, 'task')} in {work.seconds:,.0f} s of CPU; "
            f"{work.bytes_sent / 1e6:,.0f} MB went there, "
            f"and {work.bytes_received / 1e6:,.0f} MB came back.",
            file=sys.stderr,
        )
