"""Events, which go through the feedback topic, and their previews."""

import uuid
from collections.abc import Sequence
from dataclasses import replace as replace_field
from typing import Annotated, Any, TypeVar
from urllib.parse import unquote

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from clustermend_worker.admin.revert import revert_edits
from clustermend_worker.errors import Unavailable, Unreadable
from clustermend_worker.queries.answers import Preview, Reversal
from clustermend_worker.queries.pages import Pending, PreviewQuery, RevertQuery, Waiting
from clustermend_worker.queries.preview import preview as preview_events
from clustermend_worker.store.transaction import chunks
from clustermend_worker.web.answering import Refused
from clustermend_worker.web.limits import MOST_EVENTS, REPORT_COST
from clustermend_worker.web.operations import Call, Operations
from clustermend_worker.wire.decoding import Submission, decode_all
from clustermend_worker.wire.events import MAX_EVENT_BYTES, Event, Report, Result, Undo, type_of

T = TypeVar("T")
routes = Operations()

_EVENTS: Any = Event | Annotated[list[Event], Meta(min_length=1, max_length=MOST_EVENTS)]
_REVERT_SECONDS = 60


@routes.add("POST", "/events", "reporter", takes=_EVENTS, is_slow=True)
def events(call: Call, query: Waiting) -> Result | Pending | list[Result | Pending]:
    """Send an event, an array of them or CloudEvents, and wait for the results.

    None is sent unless all are valid. A reporter may send only reports, which are held.
    """
    submissions = _submissions(call)
    if call.session.role == "reporter":
        if others := [s.event for s in submissions if not isinstance(s.event, Report)]:
            raise Refused(403, "wrong_role", f"`{type_of(others[0])}` needs the role operator")
        call.spend(REPORT_COST * len(submissions))
        submissions = [replace_field(s, event=replace(s.event, review=True)) for s in submissions]
    if any(len(msgspec.json.encode(s.event)) > MAX_EVENT_BYTES for s in submissions):
        raise Unreadable(
            "too_large", f"an event with its id and actor may have {MAX_EVENT_BYTES:,} bytes"
        )
    results = call.backend.exchange.submit(submissions, query.wait)
    call.status = 202 if None in results else 200
    each = zip(submissions, results, strict=True)
    return _one_or_all(call, [result or Pending(s.id, "pending") for s, result in each])


@routes.add("POST", "/preview", "viewer", takes=_EVENTS)
def preview(call: Call, query: PreviewQuery) -> Preview | list[Preview]:
    """What an event would do now, and why; or an array, each on top of the last."""
    call.spend(len(submissions := _submissions(call)) - 1)
    found = call.backend.with_collection(
        lambda opened: preview_events(opened, submissions, query.most)
    )
    return _one_or_all(call, found)


@routes.add("POST", "/revert", "operator", is_slow=True)
def revert(call: Call, body: RevertQuery) -> list[Reversal]:
    """Undo every edit of one actor, newest first."""

    def carry_out(undos: list[Undo]) -> Sequence[Result | Preview]:
        submissions = [_with_id(Submission("", undo, [])) for undo in undos]
        if body.dry_run:
            return call.backend.with_collection(
                lambda opened: preview_events(opened, submissions, 0)
            )
        results: list[Result] = []
        for some in chunks(submissions, MOST_EVENTS):
            if None in (found := call.backend.exchange.submit(some, _REVERT_SECONDS)):
                raise Unavailable(
                    "worker", "some undos wait in Kafka; ask again once they are done"
                )
            results += filter(None, found)
        return results

    actor = call.session.actor or body.actor
    return revert_edits(call.redis, body.by, body.since, carry_out, actor, body.dry_run)


def _submissions(call: Call) -> list[Submission]:
    """Each with an id, and with the actor of the login."""
    envelope = [
        (name.replace("-", "_"), unquote(value).encode(errors="replace"))
        for name, value in call.request.headers.items()
        if name.startswith("ce-")
    ]
    submissions = []
    for found in decode_all(call.content, envelope):
        if problem := found if isinstance(found, Unreadable) else found.problem:
            raise problem
        assert isinstance(found, Submission)
        submissions.append(_with_id(found, call.session.actor))
    if len(submissions) > MOST_EVENTS:
        raise Unreadable("too_large", f"a request may have {MOST_EVENTS:,} events")
    return submissions


def _with_id(submission: Submission, actor: str | None = None) -> Submission:
    event = submission.event
    name = str(uuid.uuid4() if event.id is None else event.id)
    return replace_field(
        submission, id=name, event=replace(event, id=name, actor=actor or event.actor)
    )


def _one_or_all(call: Call, answers: list[T]) -> T | list[T]:
    return answers if len(answers) > 1 or call.content.lstrip().startswith(b"[") else answers[0]
