"""What has happened, and how things stand."""

from collections.abc import AsyncIterator
from contextlib import suppress
from weakref import WeakSet

import anyio
import msgspec
from msgspec.structs import replace
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response, StreamingResponse

from clustermend_worker.admin.status import StatusReport
from clustermend_worker.errors import Unavailable, UserError
from clustermend_worker.queries import timeline
from clustermend_worker.queries.answers import HistoryEntry
from clustermend_worker.queries.decisions import standing_decisions
from clustermend_worker.queries.history import edits_from, entry_of
from clustermend_worker.queries.pages import (
    ChangesQuery,
    Cursor,
    DecisionPage,
    DecisionQuery,
    HistoryPage,
    HistoryQuery,
    Trend,
)
from clustermend_worker.web.answering import Refused
from clustermend_worker.web.backend import Backend
from clustermend_worker.web.limits import MOST_STREAMS
from clustermend_worker.web.operations import Call, Operations
from clustermend_worker.wire.events import Change

routes = Operations()

_MOST_SEARCHED = 20_000
_POLL_SECONDS, _POLLS_A_PING = 0.2, 5
_STREAM_POLLS = 1500  # A stream then ends, so that a login which is withdrawn cannot keep it.
_streams: WeakSet[object] = WeakSet()


@routes.add("GET", "/history", "viewer")
def history(call: Call, query: HistoryQuery) -> HistoryPage:
    """The edits, newest first: a cluster's, an item's or all; `by` one actor."""
    found, edits = (
        list[HistoryEntry](),
        edits_from(call.redis, query.cluster, query.item, query.cursor),
    )
    for searched, (cursor, edit) in enumerate(edits):
        if len(found) == query.limit or searched == _MOST_SEARCHED:
            return HistoryPage(found, cursor)
        if query.by in (None, edit.actor):
            found.append(entry_of(edit, query.most))
    return HistoryPage(found)


@routes.add("GET", "/decisions", "viewer")
def decisions(call: Call, query: DecisionQuery) -> DecisionPage:
    """The decisions that stand, newest first: about a cluster, about an item, or all."""
    every, end = (
        standing_decisions(call.redis, query.cluster, query.item, query.by),
        query.offset + query.limit,
    )
    page = [
        replace(
            d,
            together=d.together[: query.most],
            apart=[[b[: query.most] for b in bulks] for bulks in d.apart],
        )
        for d in every[query.offset : end]
    ]
    return DecisionPage(page, len(every), end if end < len(every) else None)


@routes.add("GET", "/status", "viewer", is_slow=True)
def status(call: Call) -> StatusReport:
    """What `clustermend status` says. It may be two seconds old."""
    return call.backend.status()


@routes.add("GET", "/trend", "viewer")
def trend(call: Call) -> Trend:
    """The edits and the audited error over time."""
    return timeline.trend(call.redis)


@routes.add("GET", "/changes", "viewer")
def changes(call: Call, query: ChangesQuery) -> Response:
    """Each change as a server-sent event. A stream ends within five minutes.

    Connect again with `Last-Event-ID`, as EventSource does by itself.
    """
    if len(_streams) >= MOST_STREAMS:
        raise Refused(
            429, "too_many_streams", f"{MOST_STREAMS} streams are open", {"Retry-After": "5"}
        )
    place = timeline.last_commit_with_edits(call.redis)
    if last := call.request.headers.get("last-event-id"):
        place = msgspec.convert(last, Cursor).partition(".")[0]
    elif query.start == "earliest":
        place = "0-0"
    _streams.add(stream := _stream(call.backend, place))
    return StreamingResponse(
        stream, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"}
    )


async def _stream(backend: Backend, place: str) -> AsyncIterator[bytes]:
    def read(after: str) -> list[tuple[str, list[Change]]]:
        with backend.redis() as redis:
            return timeline.changes_after(redis, after)

    yield f"retry: 1000\nid: {place}\n\n".encode()
    with suppress(Unavailable, UserError):  # The caller connects again, and is then told.
        for poll in range(_STREAM_POLLS):
            commits = await run_in_threadpool(read, place)
            for place, some in commits:
                events = [b"data: %s\n" % msgspec.json.encode(change) for change in some]
                yield b"\n".join(events) + f"id: {place}\n\n".encode()
            if backend.stop.is_set():
                return
            if not commits:
                await anyio.sleep(_POLL_SECONDS)
            if poll % _POLLS_A_PING == 0:
                yield b":\n\n"
