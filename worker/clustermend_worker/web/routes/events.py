"""Routes that send or preview events. Sent events go through the feedback topic like any other."""

import dataclasses
import uuid
from collections.abc import Sequence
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
from clustermend_worker.web.limits import MAX_EVENTS, REPORT_COST
from clustermend_worker.web.operations import Call, Operations
from clustermend_worker.web.responses import Refused
from clustermend_worker.wire.decoding import Submission, decode_all
from clustermend_worker.wire.events import MAX_EVENT_BYTES, Event, Report, Result, Undo, type_of

T = TypeVar("T")
routes = Operations()

_ONE_OR_MORE_EVENTS: Any = Event | Annotated[list[Event], Meta(min_length=1, max_length=MAX_EVENTS)]
_REVERT_TIMEOUT_SECONDS = 60  # How long a revert waits for the results of each batch of undos.


@routes.add("POST", "/events", "reporter", raw_body=_ONE_OR_MORE_EVENTS, waits_for_kafka=True)
def events(call: Call, query: Waiting) -> Result | Pending | list[Result | Pending]:
    """Send an event or an array of events, plain or as CloudEvents, and wait for the results.

    No event is sent unless all are valid. A reporter may send only reports, and those are held for
    an operator to review.
    """
    submissions = _decode_submissions(call)
    if call.session.role == "reporter":
        for submission in submissions:
            if not isinstance(submission.event, Report):
                detail = f"`{type_of(submission.event)}` needs the role operator"
                raise Refused(403, "wrong_role", detail)
        call.spend(REPORT_COST * len(submissions))
        submissions = [_for_review(submission) for submission in submissions]
    # The body was within the limit, but the id and the actor may have made an event larger.
    if any(len(msgspec.json.encode(s.event)) > MAX_EVENT_BYTES for s in submissions):
        raise Unreadable(
            "too_large",
            f"an event may have at most {MAX_EVENT_BYTES:,} bytes, including its id and actor",
        )
    results = call.backend.sender.submit(submissions, query.wait)
    call.status = 202 if None in results else 200
    outcomes = [
        result or Pending(submission.id, "pending")
        for submission, result in zip(submissions, results, strict=True)
    ]
    return _shaped_like_request(call, outcomes)


@routes.add("POST", "/preview", "viewer", raw_body=_ONE_OR_MORE_EVENTS)
def preview(call: Call, query: PreviewQuery) -> Preview | list[Preview]:
    """Return what an event would do now, and why. Nothing is sent or stored.

    In an array, each event is previewed as if the ones before it had taken effect.
    """
    submissions = _decode_submissions(call)
    call.spend(len(submissions) - 1)  # The request itself has paid for one event.
    previews = call.backend.with_collection(
        lambda opened: preview_events(opened, submissions, query.most)
    )
    return _shaped_like_request(call, previews)


@routes.add("POST", "/revert", "operator", waits_for_kafka=True)
def revert(call: Call, body: RevertQuery) -> list[Reversal]:
    """Undo every edit of one actor, newest first."""

    def run_undos(undos: list[Undo]) -> Sequence[Result | Preview]:
        submissions = [_with_id_and_actor(Submission("", undo, [])) for undo in undos]
        if body.dry_run:
            return call.backend.with_collection(
                lambda opened: preview_events(opened, submissions, 0)
            )
        results: list[Result] = []
        for batch in chunks(submissions, MAX_EVENTS):
            batch_results = call.backend.sender.submit(batch, _REVERT_TIMEOUT_SECONDS)
            if None in batch_results:
                raise Unavailable(
                    "worker", "some undos still wait in Kafka; revert again once they are done"
                )
            results += filter(None, batch_results)
        return results

    actor = call.session.actor or body.actor
    return revert_edits(call.redis, body.by, body.since, run_undos, actor, body.dry_run)


def _decode_submissions(call: Call) -> list[Submission]:
    """Decode the request's events, and give each an id and the login's actor.

    Raises:
        Unreadable: an event is not valid, or there are too many.
    """
    # A binary-mode CloudEvent has its attributes in headers. The decoder expects them as Kafka
    # spells them: "ce_id" for HTTP's "ce-id".
    cloud_event_headers = [
        (name.replace("-", "_"), unquote(value).encode(errors="replace"))
        for name, value in call.request.headers.items()
        if name.startswith("ce-")
    ]
    submissions = []
    for decoded in decode_all(call.content, cloud_event_headers):
        if isinstance(decoded, Unreadable):
            raise decoded
        if decoded.problem:
            raise decoded.problem
        submissions.append(_with_id_and_actor(decoded, call.session.actor))
    if len(submissions) > MAX_EVENTS:
        raise Unreadable("too_large", f"a request may have at most {MAX_EVENTS:,} events")
    return submissions


def _with_id_and_actor(submission: Submission, actor: str | None = None) -> Submission:
    """Give an event a random id if it has none, and replace its actor if `actor` is given."""
    event = submission.event
    event_id = str(uuid.uuid4() if event.id is None else event.id)
    event = replace(event, id=event_id, actor=actor or event.actor)
    return dataclasses.replace(submission, id=event_id, event=event)


def _for_review(submission: Submission) -> Submission:
    """Mark a report so that the worker holds it for an operator."""
    return dataclasses.replace(submission, event=replace(submission.event, review=True))


def _shaped_like_request(call: Call, outcomes: list[T]) -> T | list[T]:
    """Return a list for a request that held an array or several events, and else one outcome."""
    is_array = len(outcomes) > 1 or call.content.lstrip().startswith(b"[")
    return outcomes if is_array else outcomes[0]
