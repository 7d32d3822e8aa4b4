"""`clustermend status`: summarise the state of a deployment."""

from collections.abc import Iterator
from datetime import timedelta

from typer import Exit

from clustermend_worker.admin.status import StatusReport, find_status
from clustermend_worker.cli.options import KAFKA, REDIS, Json, print_json, with_settings
from clustermend_worker.formatting import counted, printable
from clustermend_worker.settings import Settings


@with_settings(REDIS, KAFKA, warn=False)
def status(settings: Settings, json: Json = False) -> None:
    """The exit status is 1 if a problem keeps events from being processed."""
    report = find_status(settings)
    if json:
        print_json(report)
    else:
        for name, value in _status_rows(report):
            print(f"{name:13} {printable(value)}")
    raise Exit(1 if report.problems else 0)


def _status_rows(report: StatusReport) -> Iterator[tuple[str, str]]:
    """Yield the label and the text of each row. What could not be found out is left out."""
    yield "collection", report.collection
    if report.items is not None:
        yield "items", f"{report.items:,} in {counted(report.clusters or 0, 'cluster')}"
        yield "loaded", f"{report.loaded_at:%Y-%m-%d %H:%M} UTC; features: {report.features}"
        yield "model", str(report.model)
        if report.tree_built_at is None:
            yield "tree", "local"
        else:
            built = f"built {report.tree_built_at:%Y-%m-%d %H:%M} UTC"
            missing = counted(report.unknown_to_tree or 0, "item")
            yield "tree", f"{report.tree}, {built}; {missing} not in the tree"
    if report.errors is not None:
        yield "error", ", ".join(f"{kind} {count:,}" for kind, count in report.errors.items())
    if (queue := report.queue) is not None:
        held = f"{counted(queue.reports, 'report')} held about {counted(queue.held, 'fault')}"
        if queue.held:
            held += f", the oldest for {timedelta(seconds=round(queue.oldest_seconds))}"
        yield "queue", f"{held}; suggestions for {counted(queue.suggested, 'cluster')}"
    for name, count, noun in (
        ("history", report.history, "edit"),
        ("decisions", report.decisions, "decision"),
        ("workers", report.workers, "member"),
        ("lag", report.lag, "event"),
        ("outbox", report.outbox, "record"),
        ("dead letters", report.dead_letters, "record"),
    ):
        if count is not None:
            yield name, counted(count, noun)
    yield from (("warning", warning) for warning in report.warnings)
    yield from (("PROBLEM", problem) for problem in report.problems)
