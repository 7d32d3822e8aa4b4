"""`clustermend decisions`: list the standing decisions, or export them as training data."""

import sys
from typing import Annotated, Literal

from typer import Argument, Option

from clustermend.decisions import Statement, decided_pairs
from clustermend_worker.cli.options import REDIS, Json, print_json, with_settings
from clustermend_worker.files.exporting import write_table, write_training_file
from clustermend_worker.formatting import printable, short_list
from clustermend_worker.queries import lookup
from clustermend_worker.queries.answers import DecisionInfo
from clustermend_worker.queries.decisions import standing_decisions
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head

_SPLINK_COLUMNS = "unique_id_l", "unique_id_r", "clerical_match_score"

# These keep a large decision to a few lines in the list. --json prints all of it.
_MAX_APART_LINES = 5
_MAX_GROUP_ITEMS_SHOWN = 4


@with_settings(REDIS)
def decisions(
    settings: Settings,
    cluster: Annotated[str | None, Argument(help="Only decisions about this cluster.")] = None,
    item: Annotated[str | None, Option(help="Only decisions about this item.")] = None,
    by: Annotated[str | None, Option(metavar="ACTOR", help="Only this actor's decisions.")] = None,
    limit: Annotated[
        int, Option(min=1, help="How many decisions to list at most. --json prints all.")
    ] = 50,
    pairs: Annotated[
        Literal["splink", "dedupe"] | None,
        Option(help="Write labelled pairs instead: Splink's CSV, or dedupe's training JSON."),
    ] = None,
    json: Json = False,
) -> None:
    """The newest decision comes first. To end one, undo its event or report the opposite."""
    with Redis(settings) as redis:
        standing = standing_decisions(redis, cluster, item, by)
        if pairs:
            _export_pairs(redis, standing, pairs)
        elif json:
            print_json(standing)
        else:
            print("\n".join(map(_describe, standing[:limit])) or "No decisions.")
            if len(standing) > limit:
                print(f"and {len(standing) - limit:,} more")


def _export_pairs(redis: Redis, standing: list[DecisionInfo], tool: str) -> None:
    """Write the decisions to standard output as labelled pairs, in the format that `tool` reads."""
    head = read_head(redis)
    named_items: set[str] = set()
    for decision in standing:
        named_items.update(decision.together, decision.beside)
        for groups in decision.apart:
            named_items.update(*groups)
    clusters = lookup.find_clusters_of_items(redis, head, [*named_items])
    cluster_of = {item: cluster.id for cluster in clusters for item in cluster.items}

    labels: dict[tuple[str, str], bool] = {}
    for decision in standing:
        statement = Statement(decision.together, decision.beside, decision.apart)
        labels |= decided_pairs(statement, cluster_of)

    out = sys.stdout.buffer
    if tool == "splink":
        rows = ((*pair, int(is_match)) for pair, is_match in labels.items())
        write_table(_SPLINK_COLUMNS, rows, out, "csv")
    else:
        records: dict[str, dict[str, str]] = {}
        for cluster in clusters:
            records |= lookup.member_records(redis, head, cluster)
        write_training_file(labels, records, out)
    out.flush()


def _describe(decision: DecisionInfo) -> str:
    """Format a decision as a heading, with a line for each thing that it states."""
    heading = f"{decision.id}, {decision.time:%Y-%m-%d %H:%M:%S} UTC: {decision.type}"
    if decision.actor:
        heading += f" by {decision.actor}"
    if decision.flips > 1:
        heading += f", after {decision.flips} changes of mind"
    lines = [heading]
    if decision.together:
        destination = f" with {_describe_group(decision.beside)}" if decision.beside else ""
        lines.append(f"  together: {short_list(decision.together)}{destination}")
    for groups in decision.apart[:_MAX_APART_LINES]:
        lines.append(f"  apart: {short_list([_describe_group(group) for group in groups])}")
    return "\n".join(map(printable, lines))


def _describe_group(items: list[str]) -> str:
    """Format a group of items. A decision binds the majority of a group, not every member."""
    if len(items) == 1:
        return items[0]
    return f"most of ({short_list(items, _MAX_GROUP_ITEMS_SHOWN)})"
