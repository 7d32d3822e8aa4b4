"""`clustermend check`: is the stored state whole?"""

from typer import Exit

from clustermend_worker.admin.check import find_faults
from clustermend_worker.cli.options import REDIS, Json, print_json, with_settings
from clustermend_worker.formatting import counted
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis

_SHOWN = 50


@with_settings(REDIS)
def check(settings: Settings, json: Json = False) -> None:
    """Exits 0 if it is whole, else 1."""
    with Redis(settings) as redis:
        head, faults = find_faults(redis)
    items, clusters = head.count("items"), head.count("clusters")
    if json:
        print_json(
            {"collection": head.collection, "items": items, "clusters": clusters, "faults": faults}
        )
    elif faults:
        print(*faults[:_SHOWN], sep="\n")
        print(f"Collection {head.collection} is damaged: {counted(len(faults), 'fault')}.")
    else:
        size = f"{counted(items, 'item')} in {counted(clusters, 'cluster')}"
        print(f"Collection {head.collection} is whole: {size}.")
    raise Exit(1 if faults else 0)
