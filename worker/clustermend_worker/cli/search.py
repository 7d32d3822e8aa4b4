"""`clustermend search`: find clusters by words or by an id."""

from typing import Annotated

from typer import Argument, Option

from clustermend_worker.cli.options import REDIS, Json, print_json, with_settings
from clustermend_worker.features.records import excerpt
from clustermend_worker.formatting import counted, item_lines
from clustermend_worker.queries import search as searching
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis


@with_settings(REDIS)
def search(
    settings: Settings,
    words: Annotated[
        list[str], Argument(help="Words to find, or an id. Prefixes and near spellings match too.")
    ],
    limit: Annotated[int, Option(min=1, max=1000, help="How many clusters to list at most.")] = 10,
    json: Json = False,
) -> None:
    """The best match comes first. Each cluster is shown with the record that matched."""
    with Redis(settings) as redis:
        hits = searching.search(redis, " ".join(words), limit)
    if json:
        print_json(hits)
        return
    summaries = {
        hit.id: f"{counted(hit.size, 'item')}: {excerpt(hit.fields) or hit.item}" for hit in hits
    }
    print("\n".join(item_lines([*summaries], summaries, limit)) or "Nothing matches.")
