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
        Option(help="Read changes from this RFC 3339 time on. Default: the time of the load."),
    ] = None,
    discard: Annotated[
        bool, Option("--discard", help="Discard the lost edits, and let the workers resume.")
    ] = False,
) -> None:
    """Run this after restoring a backup. Workers pause while it runs. It is safe to run again."""
    count = catch_up_with_kafka(settings, parse_time("--since", since), discard)
    verb = "Discarded" if discard else "Restored"
    print(f"{verb} {counted(count, 'edit')}. Workers can resume.")
