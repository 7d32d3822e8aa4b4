"""`clustermend revert`: undo every edit of one actor."""

from typing import Annotated

from typer import Exit, Option

from clustermend_worker.cli.options import KAFKA, REDIS, Json, parse_time, print_json, with_settings
from clustermend_worker.client import Client
from clustermend_worker.formatting import counted, printable
from clustermend_worker.settings import Settings


@with_settings(REDIS, KAFKA)
def revert(
    settings: Settings,
    by: Annotated[str, Option(metavar="ACTOR", help="The actor whose edits to undo.")],
    since: Annotated[str | None, Option(help="Only edits from this RFC 3339 time on.")] = None,
    actor: Annotated[
        str | None, Option(help="The actor under whom the history records the undos.")
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show what would happen, and change nothing.")
    ] = False,
    timeout: Annotated[float, Option(min=0, help="Seconds to wait for a result.")] = 30,
    json: Json = False,
) -> None:
    """The newest edit is undone first. It is safe to run again.

    The exit status is 1 if any edit cannot be undone.
    """
    start = parse_time("--since", since)
    with Client(settings) as client:
        reversals = client.revert(by, start, actor=actor, dry_run=dry_run, timeout=timeout)
    failed = [reversal for reversal in reversals if reversal.status != "applied"]
    if json:
        print_json(reversals)
    elif not reversals:
        print(printable(f"The history has no edit by {by} left to undo."))
    else:
        share = f"{len(reversals) - len(failed):,} of {counted(len(reversals), 'edit')}"
        print(printable(f"{'Would undo' if dry_run else 'Undid'} {share} by {by}."))
        for reversal in failed:
            entry = reversal.entry
            what = f"edit {entry.edit}, {entry.type} (event {entry.event})"
            print(printable(f"  cannot undo {what}: {reversal.message}"))
    raise Exit(1 if failed else 0)
