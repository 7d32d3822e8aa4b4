"""The review queue. Its answers are ordinary events."""

from clustermend_worker.queries.pages import NextQuery, QueuePage, QueueQuery, SkipQuery
from clustermend_worker.web.operations import Call, Operations

routes = Operations()


@routes.add("GET", "/queue", "viewer")
def queue(call: Call, query: QueueQuery) -> QueuePage:
    """Held reports and then suggestions, best first."""
    is_preparing = call.backend.is_preparing(call.redis)
    return QueuePage(
        call.backend.with_queue(lambda found: found.entries(query.limit)), is_preparing
    )


@routes.add("POST", "/queue/next", "operator")
def next_entry(call: Call, body: NextQuery) -> QueuePage:
    """The best entry that no other reviewer has, if any. It is yours for five minutes."""
    is_preparing = call.backend.is_preparing(call.redis)
    entry = call.backend.with_queue(lambda found: found.next_for(_reviewer(call, body)))
    return QueuePage([entry] if entry else [], is_preparing)


@routes.add("POST", "/queue/release", "operator")
def release(call: Call, body: NextQuery) -> NextQuery:
    """Give up the entry that you have, without taking another."""
    call.backend.with_queue(lambda found: found.release(_reviewer(call, body)))
    return body


@routes.add("POST", "/queue/skip", "operator")
def skip(call: Call, body: SkipQuery) -> SkipQuery:
    """Move an entry to the back for half an hour."""
    call.backend.with_queue(lambda found: found.skip(body.entry))
    return body


def _reviewer(call: Call, query: NextQuery) -> str:
    return repr((call.session.actor, query.seat))
