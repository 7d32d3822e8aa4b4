"""What a planner is given."""

from collections.abc import Iterator

from msgspec import Struct

from clustermend_worker.engine.cluster_ids import new_ids
from clustermend_worker.engine.read.placement import Placer
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.store.counters import next_edit_number


class PlanContext(Struct, frozen=True):
    """Read-only access to the collection, and the facts about the batch that one event needs.

    Attributes:
        edit_number: the number that the event's edit would get.
        now: the time that the edit would get.
        next_row: the row that an added item would get.
        held_reports: how many reports wait for an operator, with those that the batch has held.
        placer: present if the event is an add that asks for its item to be placed.
    """

    reader: Reader
    edit_number: int
    now: int = 0
    next_row: int = 0
    held_reports: int = 0
    placer: Placer | None = None

    @classmethod
    def outside_batch(cls, reader: Reader) -> "PlanContext":
        """Return a context outside any batch, to see what a report would do if it came next."""
        collection = reader.collection
        return cls(reader, next_edit_number(collection.redis, collection.keys))

    def new_ids(self) -> Iterator[str]:
        """Yield the ids for the clusters that the edit creates, from the first at each call."""
        return new_ids(self.reader.collection.manifest.id_prefix, self.edit_number)
