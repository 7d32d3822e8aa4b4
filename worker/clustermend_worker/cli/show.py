"""`clustermend show`: print one cluster."""

from typing import Annotated

from typer import Argument, Option

from clustermend_worker.cli.options import REDIS, Json, print_json, with_settings
from clustermend_worker.errors import UserError
from clustermend_worker.features.records import excerpt
from clustermend_worker.formatting import counted, item_lines, printable, short_list
from clustermend_worker.queries import lookup
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import Cluster

_MAX_SUCCESSORS_SHOWN = 5  # Limits the clusters that are printed in full for a retired id.


@with_settings(REDIS)
def show(
    settings: Settings,
    cluster: Annotated[str | None, Argument(help="A cluster's id, live or retired.")] = None,
    item: Annotated[str | None, Option(help="Show the cluster that holds this item.")] = None,
    limit: Annotated[
        int, Option(min=0, help="How many items to list at most. --json prints all.")
    ] = 50,
    fields: Annotated[bool, Option("--fields", help="Show each item's fields in full.")] = False,
    json: Json = False,
) -> None:
    """For a retired id, this shows its successors: the clusters that took its items."""
    if (cluster is None) == (item is None):
        raise UserError("name one cluster, or give --item")
    with Redis(settings) as redis:
        head = read_head(redis)
        if cluster is None:
            stored = lookup.find_cluster_of_item(redis, head, str(item))
        else:
            stored = lookup.find_cluster(redis, head, cluster)
        info = lookup.describe_cluster(redis, head, stored)
        if json:
            print_json(info)
        elif not info.retired:
            _print_cluster(redis, head, stored, limit, fields)
        else:
            if info.successors:
                fate = f"it leads to {short_list(info.successors)}"
            else:
                fate = "its items are removed"
            print(f"cluster {printable(info.id)} was retired at version {info.version}; {fate}")
            for successor_id in info.successors[:_MAX_SUCCESSORS_SHOWN]:
                print()
                successor = lookup.find_cluster(redis, head, successor_id)
                _print_cluster(redis, head, successor, limit, fields)


def _print_cluster(
    redis: Redis, head: Head, cluster: Cluster, limit: int, with_fields: bool
) -> None:
    """Print a live cluster's first items, each with all its fields or else a one-line excerpt."""
    size = counted(len(cluster.items), "item")
    label = ", pure" if cluster.pure else ""
    print(f"cluster {printable(cluster.id)}: version {cluster.version}, {size}{label}")
    records = lookup.member_records(redis, head, cluster, limit)
    excerpts = {} if with_fields else {item: excerpt(record) for item, record in records.items()}
    for index, line in enumerate(item_lines(cluster.items, excerpts, limit)):
        print(line)
        if with_fields:
            for name, value in records.get(cluster.items[index], {}).items():
                print(printable(f"    {name}: {value}"))
