"""`clustermend export`: the clustering as a file."""

import sys
from contextlib import suppress
from itertools import chain, starmap
from typing import Annotated

from typer import Option

from clustermend_worker.cli.options import REDIS, with_settings
from clustermend_worker.errors import NotFound
from clustermend_worker.files.exporting import Format, write_table
from clustermend_worker.queries import lookup
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.snapshot import Snapshot, take_snapshot
from clustermend_worker.store.transaction import chunks


@with_settings(REDIS)
def export(
    settings: Settings,
    format: Annotated[
        Format, Option(help="In the spreadsheet form no cell can run as a formula.")
    ] = "csv",
    versions: Annotated[
        bool, Option("--versions", help="Add each cluster's version, and the latest edit's number.")
    ] = False,
    fields: Annotated[bool, Option("--fields", help="Add each item's fields.")] = False,
) -> None:
    """The file shows the clusters as they stood at one instant."""
    with Redis(settings) as redis:
        snapshot, records = _read(redis, fields)
    clusters, columns = snapshot.clusters, ["id", "cluster", *["version", "edit"] * versions]
    edit = max((cluster.edit for cluster in clusters.values()), default=0)
    names = [*dict.fromkeys(chain(snapshot.head.manifest.columns * fields, *records.values()))]

    def row(item: str, cluster: str) -> list[str | int]:
        dates: list[str | int] = [clusters[cluster].version, edit] if versions else []
        return [item, cluster, *dates, *(records.get(item, {}).get(name, "") for name in names)]

    header = columns + [f"fields.{name}" if name in columns else name for name in names]
    write_table(header, starmap(row, snapshot.assignments()), sys.stdout.buffer, format)
    sys.stdout.buffer.flush()


def _read(redis: Redis, with_fields: bool) -> tuple[Snapshot, dict[str, dict[str, str]]]:
    snapshot, records = take_snapshot(redis), {}
    if with_fields:
        rows = {r: i for c in snapshot.live() for r, i in zip(c.row_list(), c.items, strict=True)}
        for some in chunks(list(rows)):
            for row, item in zip(some, lookup.read_items(redis, snapshot.head, some), strict=True):
                with suppress(NotFound):  # It has been updated or removed since.
                    name = rows[row]
                    records[name] = (
                        item.record() if item else lookup.find_record(redis, snapshot.head, name)
                    )
    return snapshot, records
