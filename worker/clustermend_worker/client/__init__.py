"""The client for the services around clustermend.

The names in `__all__` are the public interface of this package; all other modules may change.
"""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self
from weakref import WeakSet

from clustermend_worker.broker.changes import Changes
from clustermend_worker.broker.sender import FeedbackSender
from clustermend_worker.client.http import HttpClient
from clustermend_worker.errors import NoResult, NotFound, Unavailable, Unreadable, UserError
from clustermend_worker.files.settings_file import load_settings
from clustermend_worker.queries import decisions, history, lookup, search
from clustermend_worker.queries.answers import (
    ClusterInfo,
    Comment,
    DecisionInfo,
    HistoryEntry,
    Hit,
    Preview,
    QueueEntry,
    Reversal,
    Share,
)
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head
from clustermend_worker.store.snapshot import take_snapshot
from clustermend_worker.wire.decoding import checked
from clustermend_worker.wire.events import (
    Add,
    Change,
    ClusterState,
    Event,
    KeepApart,
    KeepTogether,
    Merge,
    Move,
    Remove,
    Result,
    Split,
    Undo,
)

if TYPE_CHECKING:
    from clustermend_worker.queries.opened import OpenCollection
    from clustermend_worker.review.reading import ReviewQueue

__all__ = [
    "Add",
    "Change",
    "Changes",
    "Client",
    "ClusterInfo",
    "ClusterState",
    "Comment",
    "DecisionInfo",
    "Event",
    "HistoryEntry",
    "Hit",
    "HttpClient",
    "KeepApart",
    "KeepTogether",
    "Merge",
    "Move",
    "NoResult",
    "NotFound",
    "Preview",
    "QueueEntry",
    "Remove",
    "Result",
    "Reversal",
    "Settings",
    "Share",
    "Split",
    "Unavailable",
    "Undo",
    "Unreadable",
    "UserError",
]


class Client:
    """Feedback and changes go through Kafka, and reading goes to Redis.

    Each server is connected on first use. A client is for one thread at a time.

    Args:
        settings: by default, those of the environment and its settings file.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings or load_settings()
        self._connection = Redis(self.settings)
        self._sender = FeedbackSender(self.settings)
        self._followers: WeakSet[Changes] = WeakSet()

    @property
    def _redis(self) -> Redis:
        self._connection.close_if_dropped()
        return self._connection

    @cached_property
    def _opened(self) -> "OpenCollection":
        # Imported here, because only previews and the queue need the algorithms and SciPy.
        from clustermend_worker.queries.opened import OpenCollection

        return OpenCollection(self._connection)

    @property
    def _queue(self) -> "ReviewQueue":
        from clustermend_worker.review.reading import ReviewQueue

        self._connection.close_if_dropped()
        return ReviewQueue(self._opened)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()
        self._sender.close()
        for follower in list(self._followers):
            follower.close()

    def submit(self, event: Event | Mapping[str, Any], timeout: float = 30) -> Result:
        """Send an event and wait for its result. One without an id gets a random one.

        Raises:
            Unreadable: it is no valid event, and was not sent.
            NoResult: it was sent, and no result came in `timeout` seconds.
        """
        return self.submit_all([event], timeout)[0]

    def submit_all(
        self, events: Iterable[Event | Mapping[str, Any]], timeout: float = 30
    ) -> list[Result]:
        """As `submit`, for events that take effect in their order. `timeout` is between results."""
        return list(self._sender.submit([checked(event).event for event in events], timeout))

    def send(self, *events: Event | Mapping[str, Any]) -> list[str]:
        """Send events in order, wait only until Kafka has them, and return their ids."""
        return self._sender.send([checked(event).event for event in events])

    def preview(self, event: Event | Mapping[str, Any]) -> Preview:
        """What an event would do now. Nothing is sent or stored."""
        return self.preview_all([event])[0]

    def preview_all(self, events: Iterable[Event | Mapping[str, Any]]) -> list[Preview]:
        """As `preview`, for events that take effect in their order."""
        from clustermend_worker.queries.preview import preview

        self._connection.close_if_dropped()
        return preview(self._opened, [*map(checked, events)])

    def suggest(self, limit: int = 10) -> list[QueueEntry]:
        """The review queue, best first. To answer an entry, submit its `yes` or its `no`."""
        if limit < 1:
            raise UserError(f"the limit is a number of entries, at least 1, not {limit}")
        return self._queue.entries(limit)

    def next_entry(self, reviewer: str) -> QueueEntry | None:
        """The best entry that no other reviewer has. It is then this one's for five minutes."""
        return self._queue.next_for(reviewer)

    def skip(self, entry: QueueEntry | str) -> None:
        """Move an entry to the back for half an hour. It may be given by its id."""
        self._queue.skip(entry if isinstance(entry, str) else entry.id)

    def revert(
        self,
        by: str,
        since: datetime | None = None,
        *,
        actor: str | None = None,
        dry_run: bool = False,
        timeout: float = 30,
    ) -> list[Reversal]:
        """Undo every edit of the actor `by`, newest first, and say what became of each.

        `actor` is who asks. Items that were removed stay erased.
        """
        from clustermend_worker.admin.revert import revert_edits

        if not isinstance(by, str) or not by:
            raise UserError(f"name the actor whose edits are to be undone, not {by!r}")

        def carry_out(undos: list[Undo]) -> Sequence[Result | Preview]:
            return self.preview_all(undos) if dry_run else self.submit_all(undos, timeout)

        return revert_edits(self._redis, by, since, carry_out, actor, dry_run)

    def cluster(self, cluster_id: str | int) -> ClusterInfo:
        """A cluster, live or retired, or NotFound."""
        redis, head = self._redis, read_head(self._redis)
        return lookup.describe(redis, head, lookup.find_cluster(redis, head, str(cluster_id)))

    def cluster_of(self, item: str | int) -> ClusterInfo:
        """The cluster that holds an item, or NotFound."""
        redis, head = self._redis, read_head(self._redis)
        return lookup.describe(redis, head, lookup.find_holder(redis, head, str(item)))

    def clusters(self) -> list[ClusterInfo]:
        """All live clusters, as they stood at one instant, without their names and fields."""
        redis, snapshot = self._redis, take_snapshot(self._redis)
        return [
            lookup.describe(redis, snapshot.head, c, with_fields=False) for c in snapshot.live()
        ]

    def fields(self, item: str | int) -> dict[str, str]:
        """An item's record, or NotFound."""
        return lookup.find_record(self._redis, read_head(self._redis), str(item))

    def search(self, query: str, limit: int = 10) -> list[Hit]:
        """The clusters that best match some words, or an id."""
        return search.search(self._redis, query, limit)

    def history(
        self,
        cluster: str | int | None = None,
        *,
        item: str | int | None = None,
        by: str | None = None,
        limit: int = 100,
    ) -> list[HistoryEntry]:
        """The latest edits, newest first: a cluster's, an item's, or else all; `by` one actor."""
        return history.latest_edits(self._redis, cluster, item, limit, by)

    def decisions(
        self,
        cluster: str | int | None = None,
        *,
        item: str | int | None = None,
        by: str | None = None,
    ) -> list[DecisionInfo]:
        """The decisions that stand, newest first: about a cluster, about an item, or else all."""
        return decisions.standing_decisions(self._redis, cluster, item, by)

    def changes(
        self,
        start: Literal["now", "earliest"] = "now",
        *,
        group: str | None = None,
        timeout: float | None = None,
    ) -> Changes:
        """Follow the changes, with repeats dropped.

        Args:
            start: from when this call returns, or from the oldest change that Kafka has.
            group: a consumer group, which shares the work and goes on where it left off. A new
                group starts at the earliest change.
            timeout: end after this many seconds without a change.
        """
        follower = Changes(self.settings, start, group, timeout)
        self._followers.add(follower)
        return follower
