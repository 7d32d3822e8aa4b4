"""Finding the event that makes a batch fail, so that it alone is set aside.

1. The batch is cut off before the event that failed, and the events ahead of it go through.
2. Once that event is first, it is tried alone, on fresh reads each time.
3. If it keeps failing, it is rejected as an internal error and becomes a dead letter.

One failure proves nothing: reads that straddle another worker's commit can fail a good event.
"""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from clustermend_worker.engine.batch import Defect
from clustermend_worker.service.logs import event_log
from clustermend_worker.wire.decoding import Submission

log = event_log(__name__)

_SAME_FAILURES = 3  # A race seldom fails in the same way twice; a bug or damaged data always does.
_ANY_FAILURES = 50  # For a bug whose message differs each time.


@dataclass(slots=True)
class Blame:
    """What the failures of one batch have shown so far.

    Attributes:
        limit: how many events the next try may hold. None until one has failed.
        failures: how often the first event has failed with each message.
        set_aside: the id of the event to reject, with its message.
    """

    limit: int | None = None
    failures: Counter[str] = field(default_factory=Counter)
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
        self.failures[message] += 1
        if self.failures[message] == _SAME_FAILURES or self.failures.total() == _ANY_FAILURES:
            self.set_aside[defect.event_id] = message
            log(logging.ERROR, "defect", "an event is set aside", id=defect.event_id, error=defect)
