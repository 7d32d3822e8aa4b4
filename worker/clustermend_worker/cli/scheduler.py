"""The `--scheduler` flag of the commands that search for neighbours."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from typer import Option

from clustermend_worker.features.scheduler import using_dask
from clustermend_worker.formatting import counted

SchedulerFlag = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Run the neighbour search on this Dask scheduler's cluster."),
]


@contextmanager
def on_scheduler(address: str | None) -> Iterator[None]:
    """Run the block's neighbour searches on a Dask cluster, and then print how much it did.

    Without an address, the searches run locally and nothing is printed.
    """
    with using_dask(address) as work:
        yield
    if address is not None:
        print(
            f"Dask ran {counted(work.tasks, 'task')} in {work.seconds:,.0f} s of CPU; "
            f"{work.bytes_sent / 1e6:,.0f} MB were sent to it, "
            f"and {work.bytes_received / 1e6:,.0f} MB received.",
            file=sys.stderr,
        )
