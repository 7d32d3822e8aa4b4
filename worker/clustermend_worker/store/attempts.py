"""Crash markers: notes in Redis of which feedback records each worker is working on.

If a record kills its worker, the marker stays, so that the next worker can find the record at
fault. A marker is put on a batch's last record in each partition. Its value counts how often that
record has been tried alone. The commit removes the markers, and so does a failure that the worker
survives.
"""

from collections.abc import Collection, Mapping
from typing import TypeAlias

from clustermend_worker.store.connection import Command, Redis
from clustermend_worker.store.transaction import Transaction

RecordLocation: TypeAlias = tuple[str, int]
"""Where a feedback record is: its partition's position key, and its offset."""


class Attempts:
    """One worker's own markers, and the markers that it found in its partitions.

    Attributes:
        left_behind: the markers that other workers left behind, with their counts.
    """

    def __init__(self, redis: Redis) -> None:
        self.left_behind: dict[RecordLocation, int] = {}
        self._redis = redis
        self._own: list[RecordLocation] = []

    def read(self, position_keys: Collection[str]) -> None:
        """Remove our own markers, and load any that other workers left in these partitions."""
        self.unmark_now()
        self.left_behind = {}
        for field, count in self._redis.scan(self._redis.keys.attempts):
            position_key, _, offset = field.decode().rpartition(":")
            if position_key in position_keys:
                self.left_behind[position_key, int(offset)] = int(count)

    def marking_commands(self, last: Mapping[str, int], alone: bool) -> list[Command]:
        """Return the commands that mark a new batch and remove our earlier markers.

        Args:
            last: the batch's last offset in each partition, by position key.
            alone: whether the batch is a single event, in which case the count goes up.
        """
        commands = self._unmark({})
        self._own = list(last.items())
        counts = {
            _field(location): self.left_behind.get(location, 0) + int(alone)
            for location in self._own
        }
        flat = [part for pair in counts.items() for part in pair]
        return [*commands, ["HSET", self._redis.keys.attempts, *flat]]

    def unmark_with(self, transaction: Transaction, reached: Mapping[str, int]) -> None:
        """Have a commit remove our markers, and those left behind on records that it finishes.

        `reached` has the next offset to read in each partition, once the commit has run.
        """
        for verb, key, *arguments in self._unmark(reached):
            transaction.add(verb, key, *arguments)

    def after_commit(self, reached: Mapping[str, int]) -> None:
        """Forget the markers that `unmark_with` removed. Call this once the commit has run."""
        self.left_behind = self._unfinished(reached)
        self._own = []

    def unmark_now(self) -> None:
        """Remove our markers without a commit."""
        if self._own:
            transaction = Transaction(even_when_full=True)
            self.unmark_with(transaction, {})
            transaction.run(self._redis)
            self._own = []

    def _unfinished(self, reached: Mapping[str, int]) -> dict[RecordLocation, int]:
        """Return the markers left behind on records that are not finished at these offsets."""
        return {
            (position_key, offset): count
            for (position_key, offset), count in self.left_behind.items()
            if offset >= reached.get(position_key, 0)
        }

    def _unmark(self, reached: Mapping[str, int]) -> list[Command]:
        """Return the commands that remove our markers and the finished ones.

        Where we marked an unfinished record that already had a marker, its count is restored.
        """
        key = self._redis.keys.attempts
        staying = self._unfinished(reached)
        commands: list[Command] = [
            ["HSET", key, _field(location), staying[location]]
            for location in self._own
            if location in staying
        ]
        removed = [
            _field(location) for location in {*self._own, *self.left_behind} - staying.keys()
        ]
        return [*commands, ["HDEL", key, *removed]] if removed else commands


def _field(location: RecordLocation) -> str:
    return f"{location[0]}:{location[1]}"
