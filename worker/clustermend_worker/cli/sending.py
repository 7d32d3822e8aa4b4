"""What every `send` command does with its events: send, wait or preview, and print."""

import sys
from collections.abc import Sequence
from contextlib import closing
from threading import Timer

from typer import Exit

from clustermend_worker.broker.sender import FeedbackSender
from clustermend_worker.cli.options import print_json
from clustermend_worker.formatting import counted, item_lines, printable, some_of
from clustermend_worker.queries.answers import Preview
from clustermend_worker.settings import Settings
from clustermend_worker.wire.events import Event, Result

_JOINING_SECONDS = 5  # A worker that has just been started takes a moment to show.
_ITEMS_SHOWN, _PARTS_COMPARED = 12, 8


def deliver(
    settings: Settings,
    events: Sequence[Event],
    *,
    dry_run: bool,
    wait: bool,
    timeout: float,
    json: bool,
) -> None:
    """Exits 1 if an event is rejected. A stale or repeated report is no failure."""
    answers: Sequence[Result | Preview]
    if dry_run:
        answers = _previews(settings, events)
    else:
        with closing(FeedbackSender(settings)) as sender:
            if not wait:
                _warn_if_unserved(sender)
                for name in sender.send(events):
                    print_json({"id": name}) if json else print(f"sent {printable(name)}")
                return
            (warning := Timer(_JOINING_SECONDS, _warn_if_unserved, [sender])).start()
            try:
                answers = list(sender.submit(events, timeout))
            finally:
                warning.cancel()
    for answer in answers:
        if json:
            print_json(answer)
        else:
            lines = _result(answer) if isinstance(answer, Result) else _preview(answer)
            print(*map(printable, lines), sep="\n")
    raise Exit(int(any(answer.status == "rejected" for answer in answers)))


def _warn_if_unserved(sender: FeedbackSender) -> None:
    if warning := sender.absence():
        print(f"warning: {warning}", file=sys.stderr)


def _previews(settings: Settings, events: Sequence[Event]) -> list[Preview]:
    from clustermend_worker.client import Client  # Only a dry run needs Redis and the algorithms.

    with Client(settings) as client:
        return client.preview_all(events)


def _verdict(answer: Result | Preview) -> str:
    return answer.status + (f" ({answer.reason}): {answer.message}" if answer.reason else "")


def _decisions(answer: Result | Preview) -> list[str]:
    lines = [f"  {answer.message}"] if answer.message and not answer.reason else []
    if answer.score is not None:
        other, second = answer.runner_up, answer.runner_up_score
        if other and second == answer.score:
            lines.append(f"  best score {answer.score:.3g}, with {other}, which it does not join")
        else:
            lines.append(
                f"  best score {answer.score:.3g}"
                + (f"; {other} has {second:.3g}" if other else "")
            )
    lines += [f"  keeps to the decisions {some_of(answer.kept)}"] * bool(answer.kept)
    return lines + [f"  overrules the decisions {some_of(answer.overruled)}"] * bool(
        answer.overruled
    )


def _result(result: Result) -> list[str]:
    edit = f" as edit {result.edit}" if result.status == "applied" else ""
    return [
        f"{result.id}: {_verdict(result)}{edit}",
        *(
            f"  {c.id}: version {c.version}, {counted(c.size, 'item') if c.size else 'retired'}"
            for c in result.clusters
        ),
        *_decisions(result),
    ]


def _preview(preview: Preview) -> list[str]:
    lines = [f"Dry run with the {preview.model} model. It would be {_verdict(preview)}."]
    if preview.status == "applied":
        lines[0] += f" {counted(preview.moved, 'item')} would move."
    lines += _decisions(preview)
    for number, part in enumerate(preview.parts, 1):
        name = "a new cluster" if part.new else f"cluster {part.id}"
        lines += ["", f"Part {number}, {name}: {counted(len(part.items), 'item')}"]
        lines += item_lines(part.items, part.texts, _ITEMS_SHOWN)
    if preview.retired:
        lines += ["", f"Retired: {some_of(preview.retired)}"]
    if preview.similarity is not None:
        lines += ["", "Mean similarity within and between the parts:"]
        shown = [row[:_PARTS_COMPARED] for row in preview.similarity[:_PARTS_COMPARED]]
        lines.append("   " + "".join(f"{n:>9}" for n in range(1, len(shown) + 1)))
        for number, row in enumerate(shown, 1):
            cells = ("-" if mean is None else f"{mean:.3g}" for mean in row)
            lines.append(f"{number:>3}" + "".join(f"{cell:>9}" for cell in cells))
    return lines
