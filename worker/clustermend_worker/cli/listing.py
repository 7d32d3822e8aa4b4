"""`clustermend list`: list the largest clusters."""

from typing import Annotated

from typer import Option

from clustermend_worker.cli.options import REDIS, Json, print_json, with_settings
from clustermend_worker.formatting import counted, item_lines
from clustermend_worker.queries import lookup
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head
from clustermend_worker.wire.events import ClusterState


@with_settings(REDIS)
def listing(
    settings: Settings,
    limit: Annotated[int, Option(min=1, help="How many clusters to list at most.")] = 20,
    json: Json = False,
) -> None:
    """A cluster's name is the start of its most typical record."""
    with Redis(settings) as redis:
        head = read_head(redis)
        largest = lookup.largest_clusters(redis, head, limit)
        if json:
            print_json([ClusterState(c.id, c.version, len(c.items)) for c in largest])
            return
        names = lookup.representatives(redis, head, largest)
    summaries = {}
    for cluster, (_, name) in zip(largest, names, strict=True):
        size = counted(len(cluster.items), "item")
        summaries[cluster.id] = f"{size}: {name}" if name else size
    total = head.count("clusters")
    print(f"collection {settings.collection}: {counted(total, 'cluster')}")
    for line in item_lines([*summaries], summaries, limit):
        print(line)
    if total > limit:
        print(f"  and {total - limit:,} more")
