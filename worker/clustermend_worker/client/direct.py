"""The client that talks to Kafka and Redis directly."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self
from weakref import WeakSet

from clustermend_worker.broker.changes import Changes
from clustermend_worker.broker.sender import FeedbackSender
from clustermend_worker.errors import UserError
from clustermend_worker.files.settings_file import load_settings
from clustermend_worker.queries import decisions, history, lookup, search
from clustermend_worker.queries.answers import (
    ClusterInfo,
    DecisionInfo,
    HistoryEntry,
    Hit,
    Preview,
    QueueEntry,
    Reversal,
)
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head
from clustermend_worker.store.snapshot import take_snapshot
from clustermend_worker.wire.decoding import validate_event
from clustermend_worker.wire.events import Event, Result, Undo

if TYPE_CHECKING:
    from clustermend_worker.queries.opened import OpenCollection
    from clustermend_worker.review.queue import ReviewQueue


class Client:
    """A client that sends events and follows changes through Kafka, and reads from Redis.

    It connects to each server on first use. Only one thread may use a client at a time.

    Args:
        settings: the collection and its servers. By default they are read from the environment
            and from the settings file that it names.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings or load_settings()
        self._connection = Redis(self.settings)
        self._sender = FeedbackSender(self.settings)
        self._change_streams: WeakSet[Changes] = WeakSet()

    @property
    def _redis(self) -> Redis:
        """Return the Redis connection, which reconnects if the server dropped it while idle."""
        self._connection.close_if_dropped()
        return self._connection

    @cached_property
    def _collection(self) -> "OpenCollection":
        # Imported here, because only previews and the queue need the algorithms and SciPy.
        from clustermend_worker.queries.opened import OpenCollection

        return OpenCollection(self._connection)

    @property
    def _queue(self) -> "ReviewQueue":
        from clustermend_worker.review.queue import ReviewQueue

        self._connection.close_if_dropped()
        return ReviewQueue(self._collection)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections, and every stream that `changes` has returned."""
        self._connection.close()
        self._sender.close()
        for stream in list(self._change_streams):
            stream.close()

    def submit(self, event: Event | Mapping[str, Any], timeout: float = 30) -> Result:
        """Send an event and wait for its result. An event without an id gets a random id.

        Raises:
            Unreadable: the event is not valid, and was not sent.
            NoResult: the event was sent, but no result came within `timeout` seconds.
        """
        return self.submit_all([event], timeout)[0]

    def submit_all(
        self, events: Iterable[Event | Mapping[str, Any]], timeout: float = 30
    ) -> list[Result]:
        """Send events that take effect in the given order, and wait for all their results.

        `timeout` limits the wait for each next result, not the total. The errors are those of
        `submit`, and no event is sent unless all are valid.
        """
        return list(self._sender.submit([validate_event(event).event for event in events], timeout))

    def send(self, *events: Event | Mapping[str, Any]) -> list[str]:
        """Send events in order, wait only until Kafka has them, and return their ids."""
        return self._sender.send([validate_event(event).event for event in events])

    def preview(self, event: Event | Mapping[str, Any]) -> Preview:
        """Return what an event would do now. Nothing is sent or stored."""
        return self.preview_all([event])[0]

    def preview_all(self, events: Iterable[Event | Mapping[str, Any]]) -> list[Preview]:
        """Return what each event would do after the ones before it. Nothing is sent or stored."""
        from clustermend_worker.queries.preview import preview

        self._connection.close_if_dropped()
        return preview(self._collection, [*map(validate_event, events)])

    def suggest(self, limit: int = 10) -> list[QueueEntry]:
        """Return the first entries of the review queue, best first.

        To answer an entry, submit its `yes` or its `no` event.
        """
        if limit < 1:
            raise UserError(f"the limit is a number of entries, at least 1, not {limit}")
        return self._queue.entries(limit)

    def next_entry(self, reviewer: str) -> QueueEntry | None:
        """Claim the best entry that no other reviewer has, and return it, or None if there is none.

        The claim lasts for five minutes.
        """
        return self._queue.next_for(reviewer)

    def skip(self, entry: QueueEntry | str) -> None:
        """Move an entry, or the entry with this id, to the back of the queue for half an hour."""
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
        """Undo every edit of one actor, newest first, and return the outcome for each edit.

        Items that the actor removed stay erased.

        Args:
            by: the actor whose edits to undo.
            since: undo only the edits from this time on.
            actor: the actor under whom the history records the undos.
            dry_run: return what would happen, and change nothing.
            timeout: seconds to wait for each next result.
        """
        from clustermend_worker.admin.revert import revert_edits

        if not isinstance(by, str) or not by:
            raise UserError(f"name the actor whose edits are to be undone, not {by!r}")

        def run_undos(undos: list[Undo]) -> Sequence[Result | Preview]:
            return self.preview_all(undos) if dry_run else self.submit_all(undos, timeout)

        return revert_edits(self._redis, by, since, run_undos, actor, dry_run)

    def cluster(self, cluster_id: str | int) -> ClusterInfo:
        """Return the live or retired cluster with this id, or raise NotFound."""
        redis = self._redis
        head = read_head(redis)
        return lookup.describe_cluster(
            redis, head, lookup.find_cluster(redis, head, str(cluster_id))
        )

    def cluster_of(self, item: str | int) -> ClusterInfo:
        """Return the cluster that holds an item, or raise NotFound."""
        redis = self._redis
        head = read_head(redis)
        return lookup.describe_cluster(
            redis, head, lookup.find_cluster_of_item(redis, head, str(item))
        )

    def clusters(self) -> list[ClusterInfo]:
        """Return all live clusters as they stood at one instant, without their names and fields."""
        redis = self._redis
        snapshot = take_snapshot(redis)
        return [
            lookup.describe_cluster(redis, snapshot.head, cluster, with_fields=False)
            for cluster in snapshot.live()
        ]

    def fields(self, item: str | int) -> dict[str, str]:
        """Return an item's fields by name, or raise NotFound."""
        return lookup.find_record(self._redis, read_head(self._redis), str(item))

    def search(self, query: str, limit: int = 10) -> list[Hit]:
        """Return the clusters that best match a query, which is either words or an id."""
        return search.search(self._redis, query, limit)

    def history(
        self,
        cluster: str | int | None = None,
        *,
        item: str | int | None = None,
        by: str | None = None,
        limit: int = 100,
    ) -> list[HistoryEntry]:
        """Return the latest edits of a cluster, an item or the whole collection, newest first.

        With `by`, only that actor's edits are returned.
        """
        return history.latest_edits(self._redis, cluster, item, limit, by)

    def decisions(
        self,
        cluster: str | int | None = None,
        *,
        item: str | int | None = None,
        by: str | None = None,
    ) -> list[DecisionInfo]:
        """Return the standing decisions on a cluster, an item or the whole collection.

        The newest comes first. With `by`, only that actor's decisions are returned.
        """
        return decisions.standing_decisions(self._redis, cluster, item, by)

    def changes(
        self,
        start: Literal["now", "earliest"] = "now",
        *,
        group: str | None = None,
        timeout: float | None = None,
    ) -> Changes:
        """Return an iterator over the changes to clusters. Repeated deliveries are dropped.

        Args:
            start: "now" begins when this call returns, and "earliest" with the oldest change that
                Kafka still has.
            group: a Kafka consumer group, whose members share the changes and resume where the
                group left off. A new group starts at the earliest change.
            timeout: stop iterating after this many seconds without a change.
        """
        stream = Changes(self.settings, start, group, timeout)
        self._change_streams.add(stream)
        return stream
