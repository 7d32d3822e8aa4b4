"""The second half of every `send` command: send or preview the events, and print the outcome."""

import sys
from collections.abc import Sequence
from contextlib import closing
from threading import Timer

from typer import Exit

from clustermend_worker.broker.sender import FeedbackSender
from clustermend_worker.cli.options import print_json
from clustermend_worker.formatting import counted, item_lines, printable, short_list
from clustermend_worker.queries.answers import Preview
from clustermend_worker.settings import Settings
from clustermend_worker.wire.events import Event, Result

# How long to wait for a result before warning that there is no worker. A worker that has just been
# started takes a moment to join its consumer group.
_NO_WORKER_WARNING_SECONDS = 5

# These keep a preview readable on a terminal. --json prints all of it.
_MAX_ITEMS_SHOWN = 12  # For each part.
_MAX_PARTS_COMPARED = 8  # The rows and columns of the similarity table.


def deliver(
    settings: Settings,
    events: Sequence[Event],
    *,
    dry_run: bool,
    wait: bool,
    timeout: float,
    json: bool,
) -> None:
    """Send the events, or preview them in a dry run, and print the outcome of each.

    The exit status is 1 if an event is rejected. A stale or repeated report is not a failure.
    """
    outcomes: Sequence[Result | Preview]
    if dry_run:
        outcomes = _preview(settings, events)
    elif wait:
        outcomes = _send_and_wait(settings, events, timeout)
    else:
        _send_without_waiting(settings, events, json)
        return
    for outcome in outcomes:
        if json:
            print_json(outcome)
        elif isinstance(outcome, Result):
            print(*map(printable, _result_lines(outcome)), sep="\n")
        else:
            print(*map(printable, _preview_lines(outcome)), sep="\n")
    raise Exit(1 if any(outcome.status == "rejected" for outcome in outcomes) else 0)


def _preview(settings: Settings, events: Sequence[Event]) -> list[Preview]:
    # Imported here, because only a dry run needs Redis and the algorithms.
    from clustermend_worker.client import Client

    with Client(settings) as client:
        return client.preview_all(events)


def _send_and_wait(settings: Settings, events: Sequence[Event], timeout: float) -> list[Result]:
    with closing(FeedbackSender(settings)) as sender:
        warning_timer = Timer(_NO_WORKER_WARNING_SECONDS, _warn_if_no_worker, [sender])
        warning_timer.start()
        try:
            return list(sender.submit(events, timeout))
        finally:
            warning_timer.cancel()


def _send_without_waiting(settings: Settings, events: Sequence[Event], json: bool) -> None:
    with closing(FeedbackSender(settings)) as sender:
        _warn_if_no_worker(sender)
        for event_id in sender.send(events):
            if json:
                print_json({"id": event_id})
            else:
                print(f"sent {printable(event_id)}")


def _warn_if_no_worker(sender: FeedbackSender) -> None:
    if warning := sender.no_worker_warning():
        print(f"warning: {warning}", file=sys.stderr)


def _status_text(outcome: Result | Preview) -> str:
    if outcome.reason:
        return f"{outcome.status} ({outcome.reason}): {outcome.message}"
    return outcome.status


def _detail_lines(outcome: Result | Preview) -> list[str]:
    """Return the lines on an outcome's message, placement scores and decisions, if it has any."""
    lines = []
    if outcome.message and not outcome.reason:  # With a reason, the status line has the message.
        lines.append(f"  {outcome.message}")
    if outcome.score is not None:
        line = f"  best score {outcome.score:.3g}"
        if outcome.runner_up and outcome.runner_up_score == outcome.score:
            line += f", with {outcome.runner_up}, which it does not join"
        elif outcome.runner_up:
            line += f"; {outcome.runner_up} has {outcome.runner_up_score:.3g}"
        lines.append(line)
    if outcome.kept:
        lines.append(f"  respects the decisions {short_list(outcome.kept)}")
    if outcome.overruled:
        lines.append(f"  overrules the decisions {short_list(outcome.overruled)}")
    return lines


def _result_lines(result: Result) -> list[str]:
    edit = f" as edit {result.edit}" if result.status == "applied" else ""
    lines = [f"{result.id}: {_status_text(result)}{edit}"]
    for cluster in result.clusters:
        size = counted(cluster.size, "item") if cluster.size else "retired"
        lines.append(f"  {cluster.id}: version {cluster.version}, {size}")
    return lines + _detail_lines(result)


def _preview_lines(preview: Preview) -> list[str]:
    heading = f"Dry run with the {preview.model} model. It would be {_status_text(preview)}."
    if preview.status == "applied":
        heading += f" {counted(preview.moved, 'item')} would move."
    lines = [heading, *_detail_lines(preview)]
    for number, part in enumerate(preview.parts, 1):
        name = "a new cluster" if part.new else f"cluster {part.id}"
        lines += ["", f"Part {number}, {name}: {counted(len(part.items), 'item')}"]
        lines += item_lines(part.items, part.texts, _MAX_ITEMS_SHOWN)
    if preview.retired:
        lines += ["", f"Retired: {short_list(preview.retired)}"]
    if preview.similarity is not None:
        lines += ["", "Mean similarity within and between the parts:"]
        lines += _similarity_table(preview.similarity)
    return lines


def _similarity_table(similarity: list[list[float | None]]) -> list[str]:
    """Format the similarity matrix of the first parts, with their numbers as headings."""
    rows = [row[:_MAX_PARTS_COMPARED] for row in similarity[:_MAX_PARTS_COMPARED]]
    lines = ["   " + "".join(f"{number:>9}" for number in range(1, len(rows) + 1))]
    for number, row in enumerate(rows, 1):
        cells = ("-" if mean is None else f"{mean:.3g}" for mean in row)
        lines.append(f"{number:>3}" + "".join(f"{cell:>9}" for cell in cells))
    return lines
