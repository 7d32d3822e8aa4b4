"""The history by time: the changes after some commit, and the trend of edits and errors."""

from msgspec import msgpack

from clustermend_worker.engine.commit.outbox import changes_of
from clustermend_worker.formatting import moment
from clustermend_worker.queries.pages import Trend, TrendPoint
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import unpack_edit
from clustermend_worker.store.outbox import stream_time
from clustermend_worker.store.retention import logged
from clustermend_worker.wire.events import Change

_COMMITS, _POINTS, _COMMITS_A_READ = 5000, 60, 10


def last_commit_with_edits(redis: Redis) -> str:
    last = redis.call("XREVRANGE", read_head(redis).keys.history_log, "+", "-", "COUNT", 1)
    return last[0][0].decode() if last else "0-0"


def changes_after(redis: Redis, place: str) -> list[tuple[str, list[Change]]]:
    """The next few commits, each with its place."""
    keys, found = read_head(redis).keys, []
    for commit in redis.call(
        "XRANGE", keys.history_log, f"({place}", "+", "COUNT", _COMMITS_A_READ
    ):
        edits = map(unpack_edit, filter(None, redis.call("HMGET", keys.history, *logged(commit))))
        changes = [
            change for edit in edits for change in changes_of(redis.settings.collection, edit)
        ]
        found.append((commit[0].decode(), changes))
    return found


def trend(redis: Redis) -> Trend:
    """The errors of the past are those of today, less what each commit has changed."""
    log = read_head(redis).keys.history_log
    reply, commits = redis.atomically(
        ["HGETALL", redis.keys.head], ["XREVRANGE", log, "+", "-", "COUNT", _COMMITS]
    )
    head = Head.parse(redis.settings.collection, reply)
    errors = None if head.errors is None else [*head.errors.values()]
    if not commits:
        return Trend([TrendPoint(moment(head.manifest.loaded_at), 0, errors)])
    start, end = stream_time(commits[-1][0]) - 1, stream_time(commits[0][0])
    span, points = -((start - end) // _POINTS), []
    commits.reverse()
    for time in range(end, start - span, -span):
        edits, after = 0, errors
        while commits and stream_time(commits[-1][0]) > time - span:
            edits += len(logged(commit := commits.pop()))
            if errors and (change := commit[1][3:]):
                errors = [n - by for n, by in zip(errors, msgpack.decode(change[0]), strict=True)]
        points.append(TrendPoint(moment(time), edits, after))
    return Trend(points[::-1])
