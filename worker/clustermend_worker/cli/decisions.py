"""`clustermend decisions`: what people have stated, to read or to train on."""

import sys
from typing import Annotated, Literal

from typer import Argument, Option

from clustermend.decisions import Statement, decided_pairs
from clustermend_worker.cli.options import REDIS, Json, print_json, with_settings
from clustermend_worker.files.exporting import write_table, write_training_file
from clustermend_worker.formatting import printable, some_of
from clustermend_worker.queries import lookup
from clustermend_worker.queries.answers import DecisionInfo
from clustermend_worker.queries.decisions import standing_decisions
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head

_SPLINK_COLUMNS = "unique_id_l", "unique_id_r", "clerical_match_score"


@with_settings(REDIS)
def decisions(
    settings: Settings,
    cluster: Annotated[str | None, Argument(help="Only those about this cluster.")] = None,
    item: Annotated[str | None, Option(help="Only those about this item.")] = None,
    by: Annotated[str | None, Option(metavar="ACTOR", help="Only this actor's.")] = None,
    limit: Annotated[int, Option(min=1, help="The most to list; --json has all.")] = 50,
    pairs: Annotated[
        Literal["splink", "dedupe"] | None,
        Option(help="Write labelled pairs instead: Splink's CSV, or dedupe's training JSON."),
    ] = None,
    json: Json = False,
) -> None:
    """The newest come first. To end one, undo its event, or report otherwise."""
    with Redis(settings) as redis:
        found = standing_decisions(redis, cluster, item, by)
        if pairs:
            _export(redis, found, pairs)
        elif json:
            print_json(found)
        else:
            print("\n".join(map(_describe, found[:limit])) or "No decisions.")
            if len(found) > limit:
                print(f"and {len(found) - limit:,} more")


def _export(redis: Redis, found: list[DecisionInfo], tool: str) -> None:
    head, out = read_head(redis), sys.stdout.buffer
    groups = (g for d in found for bulks in ([d.together, d.beside], *d.apart) for g in bulks)
    clusters = lookup.find_homes(redis, head, [*{item for group in groups for item in group}])
    home = {item: c.id for c in clusters for item in c.items}
    labels: dict[tuple[str, str], bool] = {}
    for decision in found:
        labels |= decided_pairs(Statement(decision.together, decision.beside, decision.apart), home)
    if tool == "splink":
        rows = ((*pair, int(is_match)) for pair, is_match in labels.items())
        write_table(_SPLINK_COLUMNS, rows, out, "csv")
    else:
        fields = {i: r for c in clusters for i, r in lookup.records(redis, head, c).items()}
        write_training_file(labels, fields, out)
    out.flush()


def _describe(decision: DecisionInfo) -> str:
    who = f" by {decision.actor}" if decision.actor else ""
    flips = f", after {decision.flips} changes of mind" * (decision.flips > 1)
    lines = [f"{decision.id}, {decision.time:%Y-%m-%d %H:%M:%S} UTC: {decision.type}{who}{flips}"]
    if decision.together:
        hosts = f" with {_bulk(decision.beside)}" if decision.beside else ""
        lines.append(f"  together: {some_of(decision.together)}{hosts}")
    lines += [f"  apart: {some_of([*map(_bulk, bulks)])}" for bulks in decision.apart[:5]]
    return "\n".join(map(printable, lines))


def _bulk(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"most of ({some_of(items, 4)})"
