"""`clustermend export`: write the clustering as a table, with a row for each item."""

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
        Format, Option(help="The spreadsheet format keeps cells from running as formulas.")
    ] = "csv",
    versions: Annotated[
        bool, Option("--versions", help="Add each cluster's version, and the latest edit's number.")
    ] = False,
    fields: Annotated[bool, Option("--fields", help="Add each item's fields.")] = False,
) -> None:
    """The output is a snapshot: it shows the clusters as they stood at one instant."""
    with Redis(settings) as redis:
        snapshot = take_snapshot(redis)
        records = _read_records(redis, snapshot) if fields else {}
    latest_edit = max((cluster.edit for cluster in snapshot.clusters.values()), default=0)

    fixed_columns = ["id", "cluster", "version", "edit"] if versions else ["id", "cluster"]
    field_names: list[str] = []
    if fields:
        # The loaded columns come first, and then any field that only added items have.
        field_names = [*dict.fromkeys(chain(snapshot.head.manifest.columns, *records.values()))]
    field_columns = [f"fields.{name}" if name in fixed_columns else name for name in field_names]

    def row(item: str, cluster: str) -> list[str | int]:
        cells: list[str | int] = [item, cluster]
        if versions:
            cells += [snapshot.clusters[cluster].version, latest_edit]
        record = records.get(item, {})
        return cells + [record.get(name, "") for name in field_names]

    rows = starmap(row, snapshot.assignments())
    write_table(fixed_columns + field_columns, rows, sys.stdout.buffer, format)
    sys.stdout.buffer.flush()


def _read_records(redis: Redis, snapshot: Snapshot) -> dict[str, dict[str, str]]:
    """Return the fields of each item in the snapshot, by item id."""
    id_of_row: dict[int, str] = {}
    for cluster in snapshot.live():
        id_of_row.update(zip(cluster.row_list(), cluster.items, strict=True))
    records = {}
    for rows in chunks(list(id_of_row)):
        for row, item in zip(rows, lookup.read_items(redis, snapshot.head, rows), strict=True):
            item_id = id_of_row[row]
            # A row is gone if its item was updated or removed after the snapshot. An updated item
            # is found again by its id, and a removed one is exported without fields.
            with suppress(NotFound):
                if item:
                    records[item_id] = item.record()
                else:
                    records[item_id] = lookup.find_record(redis, snapshot.head, item_id)
    return records
