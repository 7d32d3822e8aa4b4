"""Where in the history log the review queue's backlog of edits can start.

A *position* is the id of an entry in the log. Each entry lists the edits of one commit.
"""

from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.outbox import stream_order
from clustermend_worker.store.retention import HISTORY_CURSOR, logged_additions


def position_before_latest(redis: Redis, keys: Keys, edits: int) -> str | None:
    """Return the last position that at least this many edits follow, or None if there is none."""
    following = 0
    for entry in redis.call("XREVRANGE", keys.history_log, "+", "-", "COUNT", edits + 1):
        if following >= edits:
            return str(entry[0].decode())
        following += len(logged_additions(entry))
    return None


def last_expired_position(head: Head) -> str:
    """Return the position up to which the history has expired, or "0-0" if none of it has."""
    return head.fields.get(HISTORY_CURSOR, b"0-0;")[:-1].decode()


def has_expired_after(head: Head, position: str) -> bool:
    """Return whether any commit after a position has expired."""
    return stream_order(position.encode()) < stream_order(last_expired_position(head).encode())
