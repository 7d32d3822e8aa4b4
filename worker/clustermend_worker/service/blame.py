"""Finding the event that makes a batch fail (a poison message), so that it alone is set aside.

For an event that raises an exception:

1. The batch is cut off before the event, and the events ahead of it go through.
2. Once the event is first, it is tried alone, on fresh reads each time.
3. If it keeps failing, it is rejected as an internal error and becomes a dead letter.

One failure proves nothing: reads that straddle another worker's commit can fail a good event.

An event that kills its worker raises nothing. So each worker marks in Redis the records that it is
working on (see `store.attempts`). The worker that inherits marked records tries them one at a time,
and sets aside an event that has killed _MAX_WORKER_DEATHS workers while it was tried alone.
"""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from clustermend_worker.broker.topics import Topic
from clustermend_worker.engine.outcome import Defect
from clustermend_worker.service.logs import event_log
from clustermend_worker.store.attempts import RecordLocation
from clustermend_worker.wire.decoding import Submission

log = event_log(__name__)

# An event is set aside after this many failures with the same message. A race seldom fails in the
# same way twice, while a bug or damaged data always does.
_MAX_IDENTICAL_FAILURES = 3
# An event is also set aside after this many failures in all, for a bug whose message varies.
_MAX_TOTAL_FAILURES = 50
# An event is set aside after this many workers died on it. One death may have had another cause.
_MAX_WORKER_DEATHS = 3


@dataclass(slots=True)
class Blame:
    """What the failures of the current batch have shown so far.

    Attributes:
        limit: the maximum number of events in the next attempt, or None if no event has failed.
        failures: how often an event has failed while it was first, by event id and message.
        set_aside: the id of the event to reject, with the message for its result.
    """

    limit: int | None = None
    failures: Counter[tuple[str, str]] = field(default_factory=Counter)
    set_aside: dict[str, str] = field(default_factory=dict)

    def record_failure(self, defect: Defect, tried: Sequence[Submission]) -> None:
        """Shrink the next attempt after one of the `tried` events failed, or set that event aside.

        Raises:
            Defect: if an event was already set aside. Even its rejection has then failed, so no
                event is to blame.
        """
        if self.set_aside:
            raise defect
        events_ahead = [submission.id for submission in tried].index(defect.event_id)
        self.limit = max(events_ahead, 1)
        if events_ahead:
            return
        message = str(defect)
        self.failures[defect.event_id, message] += 1
        if (
            self.failures[defect.event_id, message] == _MAX_IDENTICAL_FAILURES
            or self.failures.total() == _MAX_TOTAL_FAILURES
        ):
            self.set_aside[defect.event_id] = message
            log(logging.ERROR, "defect", "an event is set aside", id=defect.event_id, error=defect)

    def isolate(
        self, events: list[Submission], topic: Topic, marks: Mapping[RecordLocation, int]
    ) -> list[Submission]:
        """Cut a batch off before the first event that a dead worker was working on.

        If that event is first, return it alone, and set it aside if it has killed too many workers.

        Args:
            marks: the marks that dead workers left, each on a batch's last record in a partition,
                with the number of times that this record was tried alone.
        """
        if not marks:
            return events
        for index, event in enumerate(events):
            key = topic.position_key(event.record.partition)
            offset = event.record.offset
            if not any(key == marked_key and offset <= last for marked_key, last in marks):
                continue
            if index > 0:
                return events[:index]
            if marks.get((key, offset), 0) >= _MAX_WORKER_DEATHS:
                message = (
                    f"{_MAX_WORKER_DEATHS} workers died or stopped answering while working on it"
                )
                self.set_aside[event.id] = message
                log(logging.ERROR, "defect", f"an event is set aside: {message}", id=event.id)
            return [event]
        return events
