"""`clustermend check`: is the stored state whole?"""

from typer import Exit

from clustermend_worker.cli.options import REDIS, with_settings
from clustermend_worker.inspection.check import find_faults
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.terminal import counted

_SHOWN = 50


@with_settings(REDIS)
def check(settings: Settings) -> None:
    """Verify the stored collection, even while workers run. Exits 0 if it is whole, else 1."""
    with Redis(settings) as redis:
        head, faults = find_faults(redis)
    if faults:
        print(*faults[:_SHOWN], sep="\n")
        print(f"Collection {head.collection} is damaged: {counted(len(faults), 'fault')}.")
        raise Exit(1)
    items, clusters = (
        counted(head.count("items"), "item"),
        counted(head.count("clusters"), "cluster"),
    )
    print(f"Collection {head.collection} is whole: {items} in {clusters}.")
