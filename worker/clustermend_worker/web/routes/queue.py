"""Routes for the review queue. To answer an entry, a client sends its `yes` or `no` to /events."""

from clustermend_worker.queries.pages import NextQuery, QueuePage, QueueQuery, SkipQuery
from clustermend_worker.web.operations import Call, Operations

routes = Operations()


@routes.add("GET", "/queue", "viewer")
def queue(call: Call, query: QueueQuery) -> QueuePage:
    """List the review queue: held reports and then suggestions, best first."""
    is_ready = call.backend.wait_for_survey(call.redis)
    entries = call.backend.with_queue(lambda review: review.entries(query.limit))
    return QueuePage(entries, not is_ready)


@routes.add("POST", "/queue/next", "operator")
def next_entry(call: Call, body: NextQuery) -> QueuePage:
    """Claim the best entry that no other reviewer has, if any. The claim lasts five minutes."""
    is_ready = call.backend.wait_for_survey(call.redis)
    entry = call.backend.with_queue(lambda review: review.next_for(_reviewer(call, body)))
    return QueuePage([entry] if entry else [], not is_ready)


@routes.add("POST", "/queue/release", "operator")
def release(call: Call, body: NextQuery) -> NextQuery:
    """Release the entry that you have claimed, without claiming another."""
    call.backend.with_queue(lambda review: review.release(_reviewer(call, body)))
    return body


@routes.add("POST", "/queue/skip", "operator")
def skip(call: Call, body: SkipQuery) -> SkipQuery:
    """Move an entry to the back of the queue for half an hour."""
    call.backend.with_queue(lambda review: review.skip(body.entry))
    return body


def _reviewer(call: Call, query: NextQuery) -> str:
    """Return the name under which entries are claimed. One actor may have several seats."""
    return repr((call.session.actor, query.seat))
