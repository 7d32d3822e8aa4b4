"""`clustermend search`: clusters by words or by an id."""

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
    words: Annotated[list[str], Argument(help="Words, their starts or near misses; or an id.")],
    limit: Annotated[int, Option(min=1, max=1000, help="The most clusters to list.")] = 10,
    json: Json = False,
) -> None:
    """The best come first, each with the record that matched."""
    with Redis(settings) as redis:
        hits = searching.search(redis, " ".join(words), limit)
    if json:
        print_json(hits)
        return
    about = {
        hit.id: f"{counted(hit.size, 'item')}: {excerpt(hit.fields) or hit.item}" for hit in hits
    }
    print("\n".join(item_lines([*about], about, limit)) or "Nothing matches.")
