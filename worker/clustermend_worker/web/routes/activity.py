"""Routes for following a collection: its history, decisions, status, trend and live changes."""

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
from clustermend_worker.queries.answers import DecisionInfo, HistoryEntry
from clustermend_worker.queries.decisions import standing_decisions
from clustermend_worker.queries.history import edits_with_cursors, to_history_entry
from clustermend_worker.queries.pages import (
    ChangesQuery,
    Cursor,
    DecisionPage,
    DecisionQuery,
    HistoryPage,
    HistoryQuery,
    Trend,
)
from clustermend_worker.web.backend import Backend
from clustermend_worker.web.limits import MAX_STREAMS
from clustermend_worker.web.operations import Call, Operations
from clustermend_worker.web.responses import Refused
from clustermend_worker.wire.events import Change

routes = Operations()

# Limits the edits that one request scans, since a filter by actor may match very few of them.
_MAX_EDITS_SCANNED = 20_000

_POLL_SECONDS = 0.2  # How long a stream waits after finding no new commit in Redis.
_POLLS_PER_HEARTBEAT = 5  # A heartbeat shows the client and any proxy that the stream is alive.
# A stream ends after this many polls, so that a revoked login cannot keep it open for ever.
_MAX_POLLS_PER_STREAM = 1500
# A stream drops out of this set when its generator is freed.
_open_streams: WeakSet[object] = WeakSet()


@routes.add("GET", "/history", "viewer")
def history(call: Call, query: HistoryQuery) -> HistoryPage:
    """List the edits of a cluster, an item or the whole collection, newest first.

    With `by`, only that actor's edits are listed.
    """
    entries: list[HistoryEntry] = []
    edits = edits_with_cursors(call.redis, query.cluster, query.item, query.cursor)
    for scanned, (cursor, edit) in enumerate(edits):
        if len(entries) == query.limit or scanned == _MAX_EDITS_SCANNED:
            return HistoryPage(entries, cursor)
        if query.by in (None, edit.actor):
            entries.append(to_history_entry(edit, query.most))
    return HistoryPage(entries)


@routes.add("GET", "/decisions", "viewer")
def decisions(call: Call, query: DecisionQuery) -> DecisionPage:
    """List the standing decisions on a cluster, an item or the whole collection, newest first."""
    standing = standing_decisions(call.redis, query.cluster, query.item, query.by)
    end = query.offset + query.limit
    page = [_truncated(decision, query.most) for decision in standing[query.offset : end]]
    return DecisionPage(page, len(standing), end if end < len(standing) else None)


def _truncated(decision: DecisionInfo, max_ids: int) -> DecisionInfo:
    """Return a decision with at most `max_ids` items in `together` and in each group of `apart`."""
    apart = [[group[:max_ids] for group in groups] for groups in decision.apart]
    return replace(decision, together=decision.together[:max_ids], apart=apart)


@routes.add("GET", "/status", "viewer", waits_for_kafka=True)
def status(call: Call) -> StatusReport:
    """Return the report of `clustermend status`, which may be up to two seconds old."""
    return call.backend.status()


@routes.add("GET", "/trend", "viewer")
def trend(call: Call) -> Trend:
    """Return the number of edits, and the error on the audited items, over time."""
    return timeline.trend(call.redis)


@routes.add("GET", "/changes", "viewer")
def changes(call: Call, query: ChangesQuery) -> Response:
    """Stream each change to a cluster as a server-sent event.

    A stream ends within five minutes. To continue, connect again with `Last-Event-ID`, as
    EventSource does by itself.
    """
    if len(_open_streams) >= MAX_STREAMS:
        detail = f"{MAX_STREAMS} streams are open, which is the limit"
        raise Refused(429, "too_many_streams", detail, {"Retry-After": "5"})
    position = timeline.last_commit_with_edits(call.redis)
    if last_event_id := call.request.headers.get("last-event-id"):
        position = msgspec.convert(last_event_id, Cursor).partition(".")[0]
    elif query.start == "earliest":
        position = "0-0"
    stream = _stream_changes(call.backend, position)
    _open_streams.add(stream)
    # The header tells nginx to pass each event on at once.
    return StreamingResponse(
        stream, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"}
    )


async def _stream_changes(backend: Backend, position: str) -> AsyncIterator[bytes]:
    """Yield server-sent events for the commits after `position` in the history's log.

    Only the last change of a commit has an `id:`, so a client resumes at the start of a commit.
    """

    def read_commits(after: str) -> list[tuple[str, list[Change]]]:
        with backend.redis() as redis:
            return timeline.changes_after(redis, after)

    yield f"retry: 1000\nid: {position}\n\n".encode()
    # An error just ends the stream. The client connects again, and that request reports the error.
    with suppress(Unavailable, UserError):
        for poll in range(_MAX_POLLS_PER_STREAM):
            commits = await run_in_threadpool(read_commits, position)
            for position, commit_changes in commits:
                events = [b"data: %s\n" % msgspec.json.encode(change) for change in commit_changes]
                yield b"\n".join(events) + f"id: {position}\n\n".encode()
            if backend.stop.is_set():
                return
            if not commits:
                await anyio.sleep(_POLL_SECONDS)
            if poll % _POLLS_PER_HEARTBEAT == 0:
                yield b":\n\n"
