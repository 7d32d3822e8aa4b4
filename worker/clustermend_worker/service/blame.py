"""Finding the event that makes a batch fail, so that it alone is set aside.

1. The batch is cut off before the event that failed, and the events ahead of it go through.
2. Once that event is first, it is tried alone, on fresh reads each time.
3. If it keeps failing, it is rejected as an internal error and becomes a dead letter.

One failure proves nothing: reads that straddle another worker's commit can fail a good event.

An event that kills its worker is found by the marks that the worker leaves in Redis. The events
that were under way are tried one at a time, and one that is marked _DEATHS times is set aside too.
"""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from clustermend_worker.broker.topics import Topic
from clustermend_worker.engine.outcome import Defect
from clustermend_worker.service.logs import event_log
from clustermend_worker.store.attempts import Spot
from clustermend_worker.wire.decoding import Submission

log = event_log(__name__)

_SAME_FAILURES = 3  # A race seldom fails in the same way twice; a bug or damaged data always does.
_ANY_FAILURES = 50  # For a bug whose message differs each time.
_DEATHS = 3


@dataclass(slots=True)
class Blame:
    """What the failures of one batch have shown so far.

    Attributes:
        limit: how many events the next try may hold. None until one has failed.
        failures: how often each event has failed when it was first, with each message.
        set_aside: the id of the event to reject, with its message.
    """

    limit: int | None = None
    failures: Counter[tuple[str, str]] = field(default_factory=Counter)
    set_aside: dict[str, str] = field(default_factory=dict)

    def narrow(self, defect: Defect, tried: Sequence[Submission]) -> None:
        """Note that a try of these events failed. If even the rejection failed, raise that."""
        if self.set_aside:
            raise defect
        ahead = [submission.id for submission in tried].index(defect.event_id)
        self.limit = max(ahead, 1)
        if ahead:
            return
        message = str(defect)
        self.failures[failure := (defect.event_id, message)] += 1
        if self.failures[failure] == _SAME_FAILURES or self.failures.total() == _ANY_FAILURES:
            self.set_aside[defect.event_id] = message
            log(logging.ERROR, "defect", "an event is set aside", id=defect.event_id, error=defect)

    def isolate(
        self, events: list[Submission], topic: Topic, marks: Mapping[Spot, int]
    ) -> list[Submission]:
        """The events before the first that a dead worker had under way, or else that one alone."""
        for at, event in enumerate(events if marks else ()):
            place, offset = topic.position_key(event.record.partition), event.record.offset
            if not any(place == marked and offset <= last for marked, last in marks):
                continue
            if at == 0 and marks.get((place, offset), 0) >= _DEATHS:
                message = f"{_DEATHS} workers died or stopped answering while working on it"
                self.set_aside[event.id] = message
                log(logging.ERROR, "defect", f"an event is set aside: {message}", id=event.id)
            return events[: max(at, 1)]
        return events
