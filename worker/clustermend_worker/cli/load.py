"""`clustermend load`: store a collection and its tree."""

from typing import Annotated

from typer import Option

from clustermend_worker.admin.loading import current_head, store_dataset
from clustermend_worker.cli.options import REDIS, with_settings
from clustermend_worker.cli.progress import showing_progress
from clustermend_worker.cli.rebuild import BuilderFlag, tree_line
from clustermend_worker.cli.source import read, with_source
from clustermend_worker.files.reading.source import Source
from clustermend_worker.problems import UserError
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.terminal import counted


@with_settings(REDIS, "tree")
@with_source()
def load(
    source: Source,
    settings: Settings,
    replace: Annotated[
        bool, Option("--replace", help="Overwrite it, with all its edits. Event ids stay used.")
    ] = False,
    if_missing: Annotated[
        bool, Option("--if-missing", help="Do nothing, and succeed, if the collection exists.")
    ] = False,
    builder: BuilderFlag = "auto",
) -> None:
    """Everything is checked first, and the collection appears all at once."""
    if replace and if_missing:
        raise UserError("give --replace or --if-missing, not both")
    with Redis(settings) as redis:  # Check this before the file is read, which takes long.
        earlier = current_head(redis, replace or if_missing)
        if earlier and if_missing:
            print(f"Collection {settings.collection} is already loaded.")
            return
    dataset = read(source)
    with showing_progress() as progress:
        head = store_dataset(dataset, settings, replace, builder, progress)
    items, clusters = (
        counted(head.count("items"), "item"),
        counted(head.count("clusters"), "cluster"),
    )
    print(f"Loaded {items} in {clusters} as collection {head.collection}.")
    print(tree_line(head))
    if earlier and earlier.count("edits"):
        print("The earlier edits are gone, but their events' ids stay used: send with new ids.")
    if head.errors is not None:
        counts = ", ".join(f"{kind} {count:,}" for kind, count in head.errors.items())
        print(f"Error on the audited items: {counts}.")
