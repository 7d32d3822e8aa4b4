"""The state that the loop needs to resume a batch after a failure.

A batch goes through four stages:

    PENDING ──commit sent──▶ IN_DOUBT ──wait──▶ DURABLE ──publish──▶ PUBLISHED ──acknowledge──┐
       ▲                        │                                                             │
       ├── the commit lost a race, or never ran                                               │
       └──────────────────────────── the next batch ──────────────────────────────────────────┘

After an outage, the next pass resumes at the same stage. The exception is DURABLE, which goes back
to IN_DOUBT, because Redis may have come back without the commit. A commit is never sent twice: the
loop looks for a commit that is in doubt in the outbox.
"""

from dataclasses import dataclass, field
from enum import Enum, auto

from clustermend_worker.engine.outcome import Batch, Defect, Outcome
from clustermend_worker.service.backlog import Backlog
from clustermend_worker.service.blame import Blame
from clustermend_worker.store.outbox import Entry
from clustermend_worker.wire.decoding import Submission


class Stage(Enum):
    """How far the current batch has come."""

    PENDING = auto()
    """The events have yet to be read, edited and committed."""
    IN_DOUBT = auto()
    """The commit was sent. It may not have run, and a crash of Redis may still lose it."""
    DURABLE = auto()
    """The commit is safely stored, and its records wait in the outbox."""
    PUBLISHED = auto()
    """Kafka has the commit's records. The events' offsets are not committed yet."""


@dataclass(slots=True)
class RetryState:
    """A worker's unfinished events, and the progress of the current batch of them.

    Attributes:
        max_batch_size: the setting `batch_size`.
        batch_size: the maximum number of events in the next batch. It is halved after a lost race,
            and grows back with each success.
        tried: the events that were chosen for the latest attempt.
        entries: the outbox as the commit left it, with the batch's own entry last.
        published_offsets: the offsets after the batch's records in the outgoing topics, by
            position key.
    """

    max_batch_size: int
    batch_size: int = field(init=False)
    backlog: Backlog = field(default_factory=Backlog)
    stage: Stage = Stage.PENDING
    tried: list[Submission] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    published_offsets: dict[str, int] = field(default_factory=dict)
    blame: Blame = field(default_factory=Blame)
    _batch: Batch | None = None

    def __post_init__(self) -> None:
        self.batch_size = self.max_batch_size

    @property
    def batch(self) -> Batch:
        """The current batch. There is one in every stage but PENDING."""
        assert self._batch is not None
        return self._batch

    @property
    def outcomes(self) -> list[Outcome]:
        """The current batch's outcomes. There are none if only unreadable records were polled."""
        return [] if self._batch is None else self._batch.outcomes

    def next_events(self) -> list[Submission]:
        """Choose the events for the next attempt, remember them in `tried`, and return them."""
        self.tried = self.backlog.next_events(self.blame.limit or self.batch_size)
        return self.tried

    def next_offsets(self) -> dict[int, int]:
        """Return the offset that follows the batch's events in each of their partitions."""
        events = (outcome.submission for outcome in self.outcomes)
        return {event.record.partition: event.next_offset for event in events}

    def mark_in_doubt(self, batch: Batch) -> None:
        """Make a batch current. Call this before its commit is sent, as no reply may ever come."""
        self.stage = Stage.IN_DOUBT
        self._batch = batch

    def resolve_doubt(self, entries: list[Entry]) -> None:
        """Resume a commit that was found in the outbox. With no entries, start the batch over."""
        if entries:
            self.entries = entries
        else:
            self._reset_batch()

    def handle_lost_race(self) -> None:
        """Start over with half the batch, which is less likely to lose and quicker to redo."""
        self.batch_size = max(min(self.batch_size, len(self.tried)) // 2, 1)
        self._reset_batch()

    def handle_defect(self, defect: Defect) -> None:
        """Start over with fewer events, to single out the event that failed."""
        blame = self.blame
        # The reset comes first, so that nothing stays blamed if `record_failure` raises.
        self._reset_batch()
        blame.record_failure(defect, self.tried)
        self.blame = blame

    def handle_outage(self) -> None:
        """Forget what an outage may have made untrue.

        Redis may come back with its damaged data repaired, so no event stays blamed. It may also
        come back without the commit, so an unpublished commit is in doubt again.
        """
        self.blame = Blame()
        if self.stage is Stage.DURABLE:
            self.stage = Stage.IN_DOUBT

    def finish(self) -> dict[int, int]:
        """Remove the batch's records from the backlog, and return the offsets to commit."""
        offsets = self.backlog.remove_finished(self.outcomes)
        self.batch_size = min(self.batch_size + self.batch_size // 2 + 1, self.max_batch_size)
        self._reset_batch()
        return offsets

    def _reset_batch(self) -> None:
        self.stage = Stage.PENDING
        self._batch = None
        self.entries = []
        self.blame = Blame()
