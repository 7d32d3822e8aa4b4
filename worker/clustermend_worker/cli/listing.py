"""`clustermend list`: the largest clusters."""

from heapq import nsmallest
from typing import Annotated

from typer import Option

from clustermend_worker.cli.options import REDIS, Json, print_json, with_settings
from clustermend_worker.queries import lookup
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.snapshot import take_snapshot
from clustermend_worker.terminal import counted, item_lines
from clustermend_worker.wire.events import ClusterState


@with_settings(REDIS)
def listing(
    settings: Settings,
    limit: Annotated[int, Option(min=1, help="The most clusters to list.")] = 20,
    json: Json = False,
) -> None:
    """This reads all clusters."""
    with Redis(settings) as redis:
        snapshot = take_snapshot(redis)
        live = snapshot.live()
        largest = nsmallest(limit, live, key=lambda cluster: (-len(cluster.items), cluster.id))
        if json:
            print_json([ClusterState(c.id, c.version, len(c.items)) for c in largest])
            return
        about = {}
        for cluster in largest:
            size = counted(len(cluster.items), "item")
            about[cluster.id] = ": ".join(
                [size, *lookup.texts(redis, snapshot.head, cluster, 1).values()]
            )
    print(f"collection {settings.collection}: {counted(len(live), 'cluster')}")
    for line in item_lines([*about], about, limit):
        print(line)
    if len(live) > limit:
        print(f"  and {len(live) - limit:,} more")
