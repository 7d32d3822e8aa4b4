"""`clustermend export`: the clustering as a file."""

import sys
from typing import Annotated

from typer import Option

from clustermend_worker.cli.options import REDIS, with_settings
from clustermend_worker.files.exporting import Format, write_assignments
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.snapshot import take_snapshot


@with_settings(REDIS)
def export(
    settings: Settings,
    format: Annotated[
        Format, Option(help="In the spreadsheet form no cell can run as a formula.")
    ] = "csv",
) -> None:
    """The file shows the clusters as they stood at one instant."""
    with Redis(settings) as redis:
        assignments = take_snapshot(redis).assignments()
    write_assignments(assignments, sys.stdout.buffer, format)
    sys.stdout.buffer.flush()
