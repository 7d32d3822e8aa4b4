"""`clustermend show`: one cluster."""

from typing import Annotated

from typer import Argument, Option

from clustermend_worker.cli.options import REDIS, Json, print_json, with_settings
from clustermend_worker.errors import UserError
from clustermend_worker.features.records import excerpt
from clustermend_worker.formatting import counted, item_lines, printable, some_of
from clustermend_worker.queries import lookup
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import Cluster

_SUCCESSORS_SHOWN = 5


@with_settings(REDIS)
def show(
    settings: Settings,
    cluster: Annotated[str | None, Argument(help="A cluster's id, live or retired.")] = None,
    item: Annotated[str | None, Option(help="Show the cluster that holds this item.")] = None,
    limit: Annotated[int, Option(min=0, help="The most items to list; --json has all.")] = 50,
    fields: Annotated[bool, Option("--fields", help="Show each field whole.")] = False,
    json: Json = False,
) -> None:
    """A retired id leads to its successors."""
    if (cluster is None) == (item is None):
        raise UserError("name one cluster, or give --item")
    with Redis(settings) as redis:
        head = read_head(redis)
        if cluster is None:
            found = lookup.find_holder(redis, head, str(item))
        else:
            found = lookup.find_cluster(redis, head, cluster)
        info = lookup.describe(redis, head, found)
        if json:
            print_json(info)
        elif not info.retired:
            _print_cluster(redis, head, found, limit, fields)
        else:
            fate = (
                f"it leads to {some_of(info.successors)}"
                if info.successors
                else "its items are removed"
            )
            print(f"cluster {printable(info.id)} was retired at version {info.version}; {fate}")
            for successor in info.successors[:_SUCCESSORS_SHOWN]:
                print()
                _print_cluster(
                    redis, head, lookup.find_cluster(redis, head, successor), limit, fields
                )


def _print_cluster(redis: Redis, head: Head, cluster: Cluster, limit: int, whole: bool) -> None:
    size, label = counted(len(cluster.items), "item"), ", pure" * cluster.pure
    print(f"cluster {printable(cluster.id)}: version {cluster.version}, {size}{label}")
    records = lookup.records(redis, head, cluster, limit)
    starts = {} if whole else {item: excerpt(record) for item, record in records.items()}
    for at, line in enumerate(item_lines(cluster.items, starts, limit)):
        print(line)
        for name, value in records.get(cluster.items[at], {}).items() if whole else ():
            print(printable(f"    {name}: {value}"))
