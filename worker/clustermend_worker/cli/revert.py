"""`clustermend revert`: take back all that one actor did."""

from typing import Annotated

from typer import Exit, Option

from clustermend_worker.cli.options import KAFKA, REDIS, Json, parse_time, print_json, with_settings
from clustermend_worker.client import Client
from clustermend_worker.formatting import counted, printable
from clustermend_worker.settings import Settings


@with_settings(REDIS, KAFKA)
def revert(
    settings: Settings,
    by: Annotated[str, Option(metavar="ACTOR", help="Whose edits to undo.")],
    since: Annotated[str | None, Option(help="Only those from this RFC 3339 time on.")] = None,
    actor: Annotated[str | None, Option(help="Who asks, for the history.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Say what would happen.")] = False,
    timeout: Annotated[float, Option(min=0, help="Seconds to wait for a result.")] = 30,
    json: Json = False,
) -> None:
    """The newest goes first. Exits 1 if any cannot be undone. It is safe to run again."""
    start = parse_time("--since", since)
    with Client(settings) as client:
        reversals = client.revert(by, start, actor=actor, dry_run=dry_run, timeout=timeout)
    left = [reversal for reversal in reversals if reversal.status != "applied"]
    if json:
        print_json(reversals)
    elif not reversals:
        print(printable(f"The history has no edit by {by} that is not undone."))
    else:
        share = f"{len(reversals) - len(left):,} of {counted(len(reversals), 'edit')}"
        print(printable(f"{'Would undo' if dry_run else 'Undid'} {share} by {by}."))
        for reversal in left:
            entry = reversal.entry
            what = f"edit {entry.edit}, {entry.type} (event {entry.event})"
            print(printable(f"  left {what}: {reversal.message}"))
    raise Exit(int(bool(left)))
