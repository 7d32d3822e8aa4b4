"""`clustermend catch-up`: bring a restored Redis up to date from Kafka."""

from typing import Annotated

from typer import Option

from clustermend_worker.admin.recovery.catch_up import catch_up_with_kafka
from clustermend_worker.cli.options import KAFKA, REDIS, parse_time, with_settings
from clustermend_worker.formatting import counted
from clustermend_worker.settings import Settings


@with_settings(REDIS, KAFKA)
def catch_up(
    settings: Settings,
    since: Annotated[
        str | None,
        Option(help="Take changes from this RFC 3339 time on. Unset, from the collection's load."),
    ] = None,
    discard: Annotated[
        bool, Option("--discard", help="Give the lost edits up, and let the workers go on.")
    ] = False,
) -> None:
    """Run it after restoring a backup. Workers pause meanwhile. It is safe to run again."""
    edits = counted(catch_up_with_kafka(settings, parse_time("--since", since), discard), "edit")
    print(f"{'Gave up' if discard else 'Restored'} {edits}. Workers may go on.")
