"""From the feedback topic into the backlog."""

import logging
from collections.abc import Callable

from clustermend_worker.broker.inbox import Inbox
from clustermend_worker.broker.topics import Topic
from clustermend_worker.clock import Clock
from clustermend_worker.errors import NotReady
from clustermend_worker.service.backlog import Backlog, decode_or_reject
from clustermend_worker.service.logs import event_log
from clustermend_worker.service.ordering import Ordering
from clustermend_worker.service.telemetry import Telemetry
from clustermend_worker.settings import Settings
from clustermend_worker.store import positions
from clustermend_worker.store.connection import Redis

log = event_log(__name__)

_POLL_SECONDS = 0.2
# While events wait, the poll is also the pause before we look again.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.001, 0.05
# Time for a fetch to come back. What missed the poll would wait for another large batch.
_FETCH_SECONDS = 0.005


class Intake:
    """One membership of the group. Once `is_broken`, it and its backlog must be given up."""

    def __init__(
        self, settings: Settings, topic: Topic, redis: Redis, telemetry: Telemetry, clock: Clock
    ) -> None:
        self.inbox = Inbox(settings, topic)
        self.ordering = Ordering(settings, topic, redis, clock)
        self.is_broken = False
        self._group, self._redis, self._telemetry = settings.group, redis, telemetry
        self._pause = _FIRST_PAUSE
        self._deleted: dict[int, range] = {}

    def close(self, *, commit: bool) -> None:
        self.inbox.close(commit=commit)
        self.ordering.close()

    def fill(self, backlog: Backlog, stopping: Callable[[], bool]) -> None:
        """Find out which partitions wait, and poll if there is nothing else to do.

        After an edit of a large cluster it polls too, so that other partitions get their records.
        """
        backlog.waiting = self.ordering.waiting(backlog.firsts())
        if backlog.has_work():
            self._pause = _FIRST_PAUSE
        if (backlog.heavy or not backlog.has_work()) and not stopping():
            self._poll(backlog, stopping)
            self._report_deleted()

    def _poll(self, backlog: Backlog, stopping: Callable[[], bool]) -> None:
        inbox, before = self.inbox, self.inbox.partitions
        seconds = self._pause if backlog.partitions else _POLL_SECONDS
        self._pause = _FIRST_PAUSE if not backlog.waiting else min(seconds * 1.2, _LONGEST_PAUSE)
        seconds = max(seconds, _FETCH_SECONDS) if backlog.heavy else seconds
        self.is_broken = True  # A failure here may drop records that the consumer has passed.
        records = inbox.poll(seconds, backlog.partitions, stopping)
        backlog.keep_only(inbox.partitions)
        backlog.add(entry for record in records for entry in decode_or_reject(record))
        self.is_broken = False
        self.ordering.polled({record.partition for record in records})
        if inbox.partitions != before:
            log(logging.INFO, "assigned", "partitions changed", now=sorted(inbox.partitions))
        if inbox.membership is None and not stopping():
            raise NotReady(f"the consumer group {self._group} has not let us in yet")

    def _report_deleted(self) -> None:
        self._deleted |= self.inbox.deleted_unread()
        if self._deleted:
            stored = positions.stored(self._redis)
            for partition, gone in self._deleted.items():
                # Redis may have come further than the group's offset, or that may have expired.
                done = stored.get(self.inbox.topic.position_key(partition), 0)
                if unread := range(max(gone.start, done), gone.stop):
                    self._telemetry.lost_feedback(partition, unread)
            self._deleted = {}
