"""What became of an event, and of a batch."""

from collections.abc import Sequence
from dataclasses import dataclass

from clustermend_worker.engine.read.view import View
from clustermend_worker.store.layout import EditRecord
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import (
    Result,
)
from clustermend_worker.wire.outgoing import OutboxPayload

LARGE_CLUSTER = 10_000


class Defect(Exception):
    """An event failed. If it does so on fresh reads too, it met a bug of ours or damaged data."""

    def __init__(self, event_id: str, cause: Exception) -> None:
        super().__init__(f"{type(cause).__name__}: {cause}"[:300])
        self.event_id = event_id


@dataclass(slots=True)
class Outcome:
    """What became of one event.

    Attributes:
        seconds: how long its edit took to work out.
        reverses_split: whether it merged two clusters that one split made, unchanged since.
        flips: how many decisions in a row have each overruled the last, ending with its own.
        stamp: the number that it took, if it was held.
        settled: the final results of the held reports that it ended.
    """

    submission: Submission
    result: Result
    edit: EditRecord | None = None
    seconds: float = 0
    reverses_split: bool = False
    flips: int = 0
    stamp: int = 0
    settled: Sequence[Result] = ()

    @property
    def is_large(self) -> bool:
        deltas = self.edit.deltas if self.edit else ()
        return sum([delta.size for delta in deltas]) >= LARGE_CLUSTER


@dataclass(frozen=True, slots=True)
class Batch:
    """Events that are worked out and not yet stored.

    Attributes:
        view: the collection under their edits.
        token: tells this batch's entry in the outbox from all others.
    """

    view: View
    outcomes: list[Outcome]
    payload: OutboxPayload
    token: str
