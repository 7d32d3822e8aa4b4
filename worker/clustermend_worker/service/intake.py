"""Steps 1 and 2 of the loop: polling the feedback topic, and decoding records into the backlog."""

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

# The poll's timeout while the backlog is empty. It bounds how late an idle loop notices a stop.
_IDLE_POLL_SECONDS = 0.2
# While events wait for another partition, the poll is also the pause between two checks of their
# waits. It grows from the minimum to the maximum, so that a long wait does not keep Redis busy.
_MIN_BACKOFF_SECONDS = 0.001
_MAX_BACKOFF_SECONDS = 0.05
# After an edit of a large cluster, a poll lasts long enough for a fetch to come back. Records that
# missed the poll would have to wait for another large batch.
_FETCH_SECONDS = 0.005


class Intake:
    """One membership of the workers' consumer group, which fills the backlog.

    Attributes:
        inbox: the consumer.
        ordering: the waits of this member's partitions.
        is_broken: True if a poll failed and may have dropped records. The caller must then discard
            the intake and its backlog, so that Kafka delivers those records again.
    """

    def __init__(
        self, settings: Settings, topic: Topic, redis: Redis, telemetry: Telemetry, clock: Clock
    ) -> None:
        self.inbox = Inbox(settings, topic)
        self.ordering = Ordering(settings, topic, redis, clock)
        self.is_broken = False
        self._group = settings.group
        self._redis = redis
        self._telemetry = telemetry
        self._backoff = _MIN_BACKOFF_SECONDS
        # Offsets that Kafka deleted unread stay here until they are reported, as Redis may be down.
        self._deleted: dict[int, range] = {}

    def close(self, *, commit: bool) -> None:
        """Leave the group. With `commit`, commit the finished offsets first."""
        self.inbox.close(commit=commit)
        self.ordering.close()

    def fill(self, backlog: Backlog, is_stopping: Callable[[], bool]) -> None:
        """Update which of the backlog's partitions wait, and poll if it has nothing else to do.

        It also polls after an edit of a large cluster, so that other partitions get their records.
        """
        backlog.waiting = self.ordering.update_waits(backlog.first_offsets())
        if backlog.has_work():
            self._backoff = _MIN_BACKOFF_SECONDS
        if (backlog.heavy or not backlog.has_work()) and not is_stopping():
            self._poll(backlog, is_stopping)
            self._report_deleted_records()

    def _poll(self, backlog: Backlog, is_stopping: Callable[[], bool]) -> None:
        """Poll once, and add the records to the backlog. Raise NotReady until the group has us."""
        inbox = self.inbox
        partitions_before = inbox.partitions
        timeout = self._next_poll_timeout(backlog)

        # A failure in these three lines may drop records that the consumer has moved past.
        self.is_broken = True
        records = inbox.poll(timeout, backlog.partitions, is_stopping)
        backlog.keep_only(inbox.partitions)
        backlog.add(entry for record in records for entry in decode_or_reject(record))
        self.is_broken = False

        self.ordering.note_new_records({record.partition for record in records})
        if inbox.partitions != partitions_before:
            log(logging.INFO, "assigned", "partitions changed", now=sorted(inbox.partitions))
        if inbox.membership is None and not is_stopping():
            raise NotReady(f"the consumer group {self._group} has not let us in yet")

    def _next_poll_timeout(self, backlog: Backlog) -> float:
        """Return the seconds that the next poll may wait, and advance the backoff."""
        timeout = self._backoff if backlog.partitions else _IDLE_POLL_SECONDS
        if backlog.waiting:
            self._backoff = min(timeout * 1.2, _MAX_BACKOFF_SECONDS)
        else:
            self._backoff = _MIN_BACKOFF_SECONDS
        return max(timeout, _FETCH_SECONDS) if backlog.heavy else timeout

    def _report_deleted_records(self) -> None:
        """Log and count the records that Kafka deleted before any worker had handled them."""
        self._deleted |= self.inbox.take_deleted_unread()
        if not self._deleted:
            return
        stored = positions.read_offsets(self._redis)
        for partition, deleted in self._deleted.items():
            # Redis may have come further than the group's offset, or that offset may have expired.
            handled_up_to = stored.get(self.inbox.topic.position_key(partition), 0)
            if lost := range(max(deleted.start, handled_up_to), deleted.stop):
                self._telemetry.record_lost_feedback(partition, lost)
        self._deleted = {}
