"""Reading the history by time: the changes after a commit, and the trend of edits and errors."""

from clustermend_worker.engine.commit.payload import changes_of
from clustermend_worker.formatting import to_datetime
from clustermend_worker.queries.pages import Trend, TrendPoint
from clustermend_worker.store import edit_history
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head
from clustermend_worker.wire.events import Change

_TREND_COMMITS = 5000  # Bounds what one trend reads, however long the history is.
_TREND_SPANS = 60  # A trend has about this many points, which is enough for a small chart.
_COMMITS_PER_READ = 10  # Bounds what a stream of changes holds in memory at a time.


def last_commit_with_edits(redis: Redis) -> str:
    """Return the id of the newest commit in the history log, or "0-0" if there is none."""
    return edit_history.newest_commit_id(redis, read_head(redis).keys) or "0-0"


def changes_after(redis: Redis, commit_id: str) -> list[tuple[str, list[Change]]]:
    """Return the next few commits after the one with this id, each as its id and its changes."""
    keys = read_head(redis).keys
    collection = redis.settings.collection
    commits = []
    for commit in edit_history.read_commits_after(redis, keys, commit_id, _COMMITS_PER_READ):
        edits = filter(None, edit_history.read_edits(redis, keys, commit.edits))
        changes = [change for edit in edits for change in changes_of(collection, edit)]
        commits.append((commit.id, changes))
    return commits


def trend(redis: Redis) -> Trend:
    """Return the number of edits and the audited errors over the latest commits.

    Past errors are not stored. They are worked out by going back from the current totals, and
    subtracting what each commit changed.
    """
    head, commits = edit_history.read_head_and_commits(redis, read_head(redis).keys, _TREND_COMMITS)
    errors = None if head.errors is None else [*head.errors.values()]
    if not commits:
        return Trend([TrendPoint(to_datetime(head.manifest.loaded_at), 0, errors)])
    commits.reverse()  # The newest is last, so that it is popped first.
    start = commits[0].time - 1
    end = commits[-1].time
    span = (end - start + _TREND_SPANS - 1) // _TREND_SPANS  # In milliseconds, rounded up.
    points = []
    for span_end in range(end, start - span, -span):
        edits = 0
        errors_at_end = errors
        while commits and commits[-1].time > span_end - span:
            commit = commits.pop()
            edits += len(commit.edits)
            if errors and commit.error_changes:
                errors = [n - by for n, by in zip(errors, commit.error_changes, strict=True)]
        points.append(TrendPoint(to_datetime(span_end), edits, errors_at_end))
    return Trend(points[::-1])
