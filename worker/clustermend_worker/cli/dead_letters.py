"""`clustermend dead-letters`: list or resend the records that workers could not process."""

from base64 import b64encode
from typing import Annotated

from typer import Argument, Option, Typer

from clustermend_worker.broker.dead_letters import DeadLetter, read_dead_letters
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.broker.topic_reader import read_all
from clustermend_worker.broker.topics import Admin
from clustermend_worker.cli.options import KAFKA, Json, print_json, with_settings
from clustermend_worker.errors import UserError
from clustermend_worker.formatting import counted, printable, short_list, to_datetime
from clustermend_worker.settings import Settings

dead_letters = Typer(
    no_args_is_help=True,
    help="A dead letter is a record of the feedback topic that was not a valid event, or that "
    "failed with an internal error.",
)

_Reason = Annotated[
    str | None, Option(help="Only dead letters with this reason, such as internal_error.")
]
_MAX_CHARACTERS_SHOWN = 200  # Shortens a record's value in the list. --json prints all of it.


@dead_letters.command("list")
@with_settings(KAFKA)
def list_letters(settings: Settings, reason: _Reason = None, json: Json = False) -> None:
    """List the dead letters, oldest first. --json prints one per line, with its whole value."""
    letters = _latest_letters(settings, reason)
    for letter in letters:
        value = letter.value or b""
        text = value.decode(errors="backslashreplace")
        time = to_datetime(letter.timestamp)
        if json:
            print_json(
                {
                    "origin": letter.origin,
                    "reason": letter.reason,
                    "message": letter.message,
                    "time": time,
                    "value": text,
                    "value_base64": None if letter.value is None else b64encode(value).decode(),
                }
            )
        else:
            if len(text) > _MAX_CHARACTERS_SHOWN:
                text = text[:_MAX_CHARACTERS_SHOWN] + "…"
            print(printable(f"{letter.origin}, {time:%Y-%m-%d %H:%M:%S} UTC"))
            print(printable(f"  {letter.reason}: {letter.message}"))
            print(printable(f"  {text}"))
    if not letters and not json:
        print("No dead letters.")


@dead_letters.command()
@with_settings(KAFKA)
def resend(
    settings: Settings,
    origins: Annotated[
        list[str] | None,
        Argument(help="The origins of the dead letters to resend, as `list` prints them."),
    ] = None,
    reason: _Reason = None,
    every: Annotated[bool, Option("--all", help="Resend every dead letter.")] = False,
) -> None:
    """Send dead letters to the feedback topic again, unchanged. No event takes effect twice."""
    if not (origins or reason or every):
        raise UserError("name the origins of the dead letters to resend, or give --reason or --all")
    letters = _latest_letters(settings, reason)
    if origins:
        letters = [letter for letter in letters if letter.origin in origins]
        if missing := sorted(set(origins) - {letter.origin for letter in letters}):
            raise UserError(f"there is no dead letter from {short_list(missing)}")
    with Publisher(settings) as publisher:
        publisher.send(letter.as_feedback(settings) for letter in letters)
    print(
        f"Sent {counted(len(letters), 'record')} again. "
        "A record that still fails becomes a dead letter again."
    )


def _latest_letters(settings: Settings, reason: str | None) -> list[DeadLetter]:
    """Return the latest dead letter from each origin, keeping only those with `reason` if given."""
    with Admin(settings) as admin:
        topic = admin.existing_topics("dead-letters").get("dead-letters")
        letters = list(read_dead_letters(read_all(settings, admin, topic))) if topic else []
    letters.sort(key=lambda letter: letter.timestamp)
    latest_by_origin = {letter.origin: letter for letter in letters}
    return [letter for letter in latest_by_origin.values() if reason in (None, letter.reason)]
