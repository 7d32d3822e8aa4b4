"""`clustermend load`: store a collection and its tree."""

import dataclasses
import math
from contextlib import suppress
from typing import Annotated

from typer import Option

from clustermend.data.arrays import Linkage
from clustermend.data.labels import encode
from clustermend.trees.cut import choose_threshold, cut_tree
from clustermend_worker.admin.load import head_to_replace, store_dataset
from clustermend_worker.cli.options import REDIS, with_settings
from clustermend_worker.cli.progress import showing_progress
from clustermend_worker.cli.rebuild import BuilderFlag, describe_tree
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
        bool,
        Option("--replace", help="Overwrite the collection and its edits. Event ids stay used."),
    ] = False,
    if_missing: Annotated[
        bool, Option("--if-missing", help="Do nothing, and succeed, if the collection exists.")
    ] = False,
    builder: BuilderFlag = "auto",
    cut: Annotated[
        str | None,
        Option(
            metavar="auto|SIMILARITY",
            help="Make the clusters by cutting the tree at this similarity.",
        ),
    ] = None,
    scheduler: SchedulerFlag = None,
) -> None:
    """All input is checked before anything is stored, and the collection appears all at once."""
    if replace and if_missing:
        raise UserError("give --replace or --if-missing, not both")
    # Look for an existing collection first, because reading the file can take a long time.
    with Redis(settings) as redis:
        existing = head_to_replace(redis, replace or if_missing)
        if existing and if_missing:
            print(f"Collection {settings.collection} is already loaded.")
            return
    threshold = _parse_cut(cut)

    def cut_into_clusters(linkage: Linkage) -> list[str | None]:
        nonlocal threshold
        if threshold is None:
            threshold = choose_threshold(linkage)
        _, labels = encode(cut_tree(linkage, threshold))
        return [f"c{label}" for label in labels.tolist()]

    with on_scheduler(scheduler):
        dataset = read(dataclasses.replace(source, clusters_optional=cut is not None))
        if cut is not None and dataset.clusters is not None:
            note("with --cut, the file's own clusters are not used")
        with showing_progress() as progress:
            head = store_dataset(
                dataset, settings, replace, builder, progress, cut_into_clusters if cut else None
            )
    items = counted(head.count("items"), "item")
    clusters = counted(head.count("clusters"), "cluster")
    print(f"Loaded {items} in {clusters} as collection {head.collection}.")
    print(describe_tree(head))
    if threshold is not None:
        print(f"The clusters are cut from the tree at the similarity {threshold:.3g}.")
    if existing and existing.count("edits"):
        print("The earlier edits are gone, but their event ids stay used. Give new events new ids.")
    if head.errors is not None:
        counts = ", ".join(f"{kind} {count:,}" for kind, count in head.errors.items())
        print(f"Error on the audited items: {counts}.")


def _parse_cut(cut: str | None) -> float | None:
    """Return the similarity that --cut gives, or None if the flag is absent or `auto`."""
    if cut is None or cut == "auto":
        return None
    with suppress(ValueError):
        if math.isfinite(number := float(cut)):
            return number
    raise UserError(f"--cut takes auto, or a similarity such as 0.7, not {cut!r}")
