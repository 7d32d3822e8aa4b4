"""`clustermend load`: store a collection and its tree."""

import dataclasses
import math
from contextlib import suppress
from typing import Annotated

from typer import Option

from clustermend.data.arrays import Linkage
from clustermend.data.labels import encode
from clustermend.trees.cut import choose_threshold, cut_tree
from clustermend_worker.admin.load import current_head, store_dataset
from clustermend_worker.cli.options import REDIS, with_settings
from clustermend_worker.cli.progress import showing_progress
from clustermend_worker.cli.rebuild import BuilderFlag, tree_line
from clustermend_worker.cli.scheduler import SchedulerFlag, on_scheduler
from clustermend_worker.cli.source import read, with_source
from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.messages import note
from clustermend_worker.files.reading.source import Source
from clustermend_worker.formatting import counted
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis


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
    cut: Annotated[
        str | None,
        Option(metavar="auto|SIMILARITY", help="Make the clusters, by cutting the tree here."),
    ] = None,
    scheduler: SchedulerFlag = None,
) -> None:
    """Everything is checked first, and the collection appears all at once."""
    if replace and if_missing:
        raise UserError("give --replace or --if-missing, not both")
    with Redis(settings) as redis:  # Check this before the file is read, which takes long.
        earlier = current_head(redis, replace or if_missing)
        if earlier and if_missing:
            print(f"Collection {settings.collection} is already loaded.")
            return
    threshold = _threshold(cut)

    def first_clusters(linkage: Linkage) -> list[str | None]:
        nonlocal threshold
        threshold = choose_threshold(linkage) if threshold is None else threshold
        return [f"c{label}" for label in encode(cut_tree(linkage, threshold))[1].tolist()]

    with on_scheduler(scheduler):
        dataset = read(dataclasses.replace(source, clusters_optional=cut is not None))
        if cut is not None and dataset.clusters is not None:
            note("with --cut, the file's own clusters are not used")
        with showing_progress() as progress:
            head = store_dataset(
                dataset, settings, replace, builder, progress, first_clusters if cut else None
            )
    items, clusters = (
        counted(head.count("items"), "item"),
        counted(head.count("clusters"), "cluster"),
    )
    print(f"Loaded {items} in {clusters} as collection {head.collection}.")
    print(tree_line(head))
    if threshold is not None:
        print(f"The clusters are cut from the tree at the similarity {threshold:.3g}.")
    if earlier and earlier.count("edits"):
        print("The earlier edits are gone, but their events' ids stay used: send with new ids.")
    if head.errors is not None:
        counts = ", ".join(f"{kind} {count:,}" for kind, count in head.errors.items())
        print(f"Error on the audited items: {counts}.")


def _threshold(cut: str | None) -> float | None:
    if cut is None or cut == "auto":
        return None
    with suppress(ValueError):
        if math.isfinite(number := float(cut)):
            return number
    raise UserError(f"--cut takes auto, or a similarity such as 0.7, not {cut!r}")
