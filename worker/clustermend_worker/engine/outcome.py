"""What the engine gives back: the outcome of each event, and the batch that is ready to commit."""

from collections.abc import Sequence
from dataclasses import dataclass

from clustermend_worker.engine.read.state import BatchState
from clustermend_worker.store.layout import EditRecord
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import Result
from clustermend_worker.wire.outgoing import OutboxPayload

_LARGE_EDIT = 10_000  # An edit is large if its clusters have this many members in all.


class Defect(Exception):
    """An event has failed. If it fails on fresh reads too, it has met a bug or damaged data."""

    def __init__(self, event_id: str, cause: Exception) -> None:
        super().__init__(f"{type(cause).__name__}: {cause}"[:300])
        self.event_id = event_id


@dataclass(slots=True)
class Outcome:
    """What became of one event.

    Attributes:
        edit: the edit that it made, if any. A `noop` that makes a decision has one too.
        seconds: how long it took to plan and apply.
        reverses_split: whether it merged two clusters that one split had made.
        flips: how many decisions in a row have each overruled the last, ending with its own.
        held_number: the edit number that it used up, if it was held.
        settled: the final results of the held reports that it ended.
    """

    submission: Submission
    result: Result
    edit: EditRecord | None = None
    seconds: float = 0
    reverses_split: bool = False
    flips: int = 0
    held_number: int = 0
    settled: Sequence[Result] = ()

    @property
    def is_large(self) -> bool:
        """Whether the event edited clusters that are slow to read and to write."""
        return self.edit is not None and sum([d.size for d in self.edit.deltas]) >= _LARGE_EDIT


@dataclass(frozen=True, slots=True)
class Batch:
    """Events that are carried out in memory, and not yet stored.

    Attributes:
        state: the collection under their edits.
        payload: the changes and the results to publish once the batch is committed.
        token: a random name that tells this batch's entry in the outbox from all others.
    """

    state: BatchState
    outcomes: list[Outcome]
    payload: OutboxPayload
    token: str
