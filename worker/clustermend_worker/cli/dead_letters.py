"""`clustermend dead-letters`: the records that were set aside."""

from base64 import b64encode
from typing import Annotated

from typer import Argument, Option, Typer

from clustermend_worker.broker.dead_letters import DeadLetter, read_letters
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.broker.tail import read_all
from clustermend_worker.broker.topics import Admin
from clustermend_worker.cli.options import KAFKA, Json, print_json, with_settings
from clustermend_worker.errors import UserError
from clustermend_worker.formatting import counted, moment, printable, some_of
from clustermend_worker.settings import Settings

dead_letters = Typer(no_args_is_help=True, help="They are no events, or met a bug.")

_Reason = Annotated[str | None, Option(help="Only those with this reason, such as internal_error.")]
_VALUE_SHOWN = 200


@dead_letters.command("list")
@with_settings(KAFKA)
def list_letters(settings: Settings, reason: _Reason = None, json: Json = False) -> None:
    """List the dead letters, oldest first. With --json, one a line, each with its whole value."""
    letters = _letters(settings, reason)
    for letter in letters:
        value, time = letter.value or b"", moment(letter.timestamp)
        text = value.decode(errors="backslashreplace")
        if json:
            facts = {"origin": letter.origin, "reason": letter.reason, "message": letter.message}
            exact = None if letter.value is None else b64encode(value).decode()
            print_json(facts | {"time": time, "value": text, "value_base64": exact})
        else:
            print(printable(f"{letter.origin}, {time:%Y-%m-%d %H:%M:%S} UTC"))
            print(printable(f"  {letter.reason}: {letter.message}"))
            print(printable(f"  {text[:_VALUE_SHOWN]}{'…' * (len(text) > _VALUE_SHOWN)}"))
    if not letters and not json:
        print("No dead letters.")


@dead_letters.command()
@with_settings(KAFKA)
def resend(
    settings: Settings,
    origins: Annotated[list[str] | None, Argument(help="As `list` prints them.")] = None,
    reason: _Reason = None,
    every: Annotated[bool, Option("--all", help="Send them all.")] = False,
) -> None:
    """Send dead letters to the feedback topic again, byte for byte. None takes effect twice."""
    if not (origins or reason or every):
        raise UserError("name the letters' origins, or give --reason or --all")
    letters = [one for one in _letters(settings, reason) if not origins or one.origin in origins]
    if missing := sorted(set(origins or ()) - {letter.origin for letter in letters}):
        raise UserError(f"there is no dead letter from {some_of(missing)}")
    with Publisher(settings) as publisher:
        publisher.send(letter.again(settings) for letter in letters)
    print(f"Sent {counted(len(letters), 'record')} again. Any that still fails is set aside anew.")


def _letters(settings: Settings, reason: str | None) -> list[DeadLetter]:
    """The latest letter from each origin."""
    with Admin(settings) as admin:
        topic = admin.existing("dead-letters").get("dead-letters")
        found = list(read_letters(read_all(settings, admin, topic))) if topic else []
    latest = {letter.origin: letter for letter in sorted(found, key=lambda one: one.timestamp)}
    return [letter for letter in latest.values() if reason in (None, letter.reason)]
