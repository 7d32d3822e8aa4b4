"""`clustermend export`: the clustering as a file."""

import sys
from typing import Annotated

from typer import Option

from clustermend_worker.cli.options import REDIS, with_settings
from clustermend_worker.files.exporting import Format, write_table
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.snapshot import take_snapshot


@with_settings(REDIS)
def export(
    settings: Settings,
    format: Annotated[
        Format, Option(help="In the spreadsheet form no cell can run as a formula.")
    ] = "csv",
    versions: Annotated[
        bool, Option("--versions", help="Add each cluster's version, and the latest edit's number.")
    ] = False,
) -> None:
    """The file shows the clusters as they stood at one instant."""
    with Redis(settings) as redis:
        snapshot = take_snapshot(redis)
    clusters, rows = snapshot.clusters, snapshot.assignments()
    if versions:
        edit = max((cluster.edit for cluster in clusters.values()), default=0)
        dated = ((item, name, clusters[name].version, edit) for item, name in rows)
        write_table(("id", "cluster", "version", "edit"), dated, sys.stdout.buffer, format)
    else:
        write_table(("id", "cluster"), rows, sys.stdout.buffer, format)
    sys.stdout.buffer.flush()
