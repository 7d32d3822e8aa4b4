"""All that the loop must remember to go on after a failure.

    PENDING ──commit sent──▶ IN_DOUBT ──wait──▶ DURABLE ──publish──▶ PUBLISHED ──acknowledge──┐
       ▲                        │                                                             │
       ├── the commit lost a race, or never ran                                               │
       └──────────────────────────── the next batch ──────────────────────────────────────────┘

After an outage the next pass goes on from the same stage, except that an unpublished commit is in
doubt again. A commit is never sent twice: one that is in doubt is looked for in the outbox.
"""

from dataclasses import dataclass, field
from enum import Enum, auto

from clustermend_worker.engine.outcome import Batch, Defect, Outcome
from clustermend_worker.service.backlog import Backlog
from clustermend_worker.service.blame import Blame
from clustermend_worker.store.outbox import Entry
from clustermend_worker.wire.decoding import Submission


class Stage(Enum):
    """How far the batch at hand has come."""

    PENDING = auto()
    """Its events have yet to be read, edited and committed."""
    IN_DOUBT = auto()
    """Its commit was sent. It may not have run, and a crash of Redis may still lose it."""
    DURABLE = auto()
    """It is in Redis for good, and its records wait in the outbox."""
    PUBLISHED = auto()
    """Kafka has its records. Its offsets are not committed yet."""


@dataclass(slots=True)
class RetryState:
    """The events that a worker holds, and what has become of the first batch of them.

    Attributes:
        largest: the setting `batch_size`.
        size: the most events for the next batch. It falls after a lost race, and then recovers.
        tried: the events that the latest try was given.
        entries: the outbox as the commit found it, with the batch's own entry last.
        published: how far its records reach in the outgoing topics.
    """

    largest: int
    size: int = field(init=False)
    backlog: Backlog = field(default_factory=Backlog)
    stage: Stage = Stage.PENDING
    tried: list[Submission] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    published: dict[str, int] = field(default_factory=dict)
    blame: Blame = field(default_factory=Blame)
    _batch: Batch | None = None

    def __post_init__(self) -> None:
        self.size = self.largest

    @property
    def batch(self) -> Batch:
        """The batch at hand, in any stage but PENDING."""
        assert self._batch is not None
        return self._batch

    @property
    def outcomes(self) -> list[Outcome]:
        """Its outcomes. There are none while only unreadable records are at hand."""
        return [] if self._batch is None else self._batch.outcomes

    def next_events(self) -> list[Submission]:
        """The events to try as the next batch."""
        self.tried = self.backlog.events(self.blame.limit or self.size)
        return self.tried

    def offsets(self) -> dict[int, int]:
        """The offset in each partition that follows the batch's events."""
        events = (outcome.submission for outcome in self.outcomes)
        return {event.record.partition: event.next_offset for event in events}

    def sending(self, batch: Batch) -> None:
        """Call this before the commit is sent, because its reply may never come."""
        self.stage, self._batch = Stage.IN_DOUBT, batch

    def resolve_doubt(self, entries: list[Entry]) -> None:
        """Go on with a commit that was found in the outbox. With no entries, start it afresh."""
        if entries:
            self.entries = entries
        else:
            self._start_again()

    def lost_race(self) -> None:
        """Halve the batch: a smaller one is less likely to lose again, and quicker to redo."""
        self.size = max(min(self.size, len(self.tried)) // 2, 1)
        self._start_again()

    def met_defect(self, defect: Defect) -> None:
        """Try again with fewer events, on the way to the one that is to blame."""
        blame = self.blame
        self._start_again()
        blame.narrow(defect, self.tried)
        self.blame = blame

    def met_outage(self) -> None:
        """The server may come back without our commit, or with its damaged data mended."""
        self.blame = Blame()
        if self.stage is Stage.DURABLE:
            self.stage = Stage.IN_DOUBT

    def finish(self) -> dict[int, int]:
        """Drop the batch's records from the backlog, and return the offsets to commit."""
        offsets = self.backlog.take(self.outcomes)
        self.size = min(self.size + self.size // 2 + 1, self.largest)
        self._start_again()
        return offsets

    def _start_again(self) -> None:
        self.stage, self._batch, self.entries, self.blame = Stage.PENDING, None, [], Blame()
