"""`clustermend check`: verify that the stored collection is intact."""

from typer import Exit

from clustermend_worker.admin.check import find_faults
from clustermend_worker.cli.options import REDIS, Json, print_json, with_settings
from clustermend_worker.formatting import counted
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis

_MAX_FAULTS_SHOWN = 50  # Keeps the summary readable. --json prints every fault.


@with_settings(REDIS)
def check(settings: Settings, json: Json = False) -> None:
    """The exit status is 0 if the collection is intact, and 1 if it is damaged."""
    with Redis(settings) as redis:
        head, faults = find_faults(redis)
    items, clusters = head.count("items"), head.count("clusters")
    if json:
        print_json(
            {"collection": head.collection, "items": items, "clusters": clusters, "faults": faults}
        )
    elif faults:
        print(*faults[:_MAX_FAULTS_SHOWN], sep="\n")
        print(f"Collection {head.collection} is damaged: {counted(len(faults), 'fault')}.")
    else:
        size = f"{counted(items, 'item')} in {counted(clusters, 'cluster')}"
        print(f"Collection {head.collection} is intact: {size}.")
    raise Exit(1 if faults else 0)
