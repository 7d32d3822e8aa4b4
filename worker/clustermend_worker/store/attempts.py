"""Marks on the records that a worker is working on, which outlive it if they kill it.

A mark is on a batch's last record in each partition. Its value counts the times that this record
was tried alone. The commit takes the marks away, and so does a failure that the worker survives.
"""

from collections.abc import Collection, Mapping
from typing import TypeAlias

from clustermend_worker.store.connection import Command, Redis
from clustermend_worker.store.transaction import Transaction

Spot: TypeAlias = tuple[str, int]
"""A partition's position key, and an offset."""


class Attempts:
    """One worker's marks, and those that it found in its partitions.

    Attributes:
        found: the marks that other workers left, with their counts.
    """

    def __init__(self, redis: Redis) -> None:
        self.found: dict[Spot, int] = {}
        self._redis = redis
        self._own: list[Spot] = []

    def read(self, places: Collection[str]) -> None:
        """Look for marks in these partitions."""
        self.withdraw()
        self.found = {}
        for field, count in self._redis.scan(self._redis.keys.attempts):
            place, _, offset = field.decode().rpartition(":")
            if place in places:
                self.found[place, int(offset)] = int(count)

    def begin(self, last: Mapping[str, int], alone: bool) -> list[Command]:
        """The commands that mark a batch, given its last offset in each partition."""
        commands = self._unmark({})
        self._own = list(last.items())
        counts = {_field(spot): self.found.get(spot, 0) + alone for spot in self._own}
        flat = [part for pair in counts.items() for part in pair]
        return [*commands, ["HSET", self._redis.keys.attempts, *flat]]

    def end(self, transaction: Transaction, reached: Mapping[str, int]) -> None:
        """Have a commit take away our marks, and any found on the records that it finishes."""
        for verb, key, *arguments in self._unmark(reached):
            transaction.add(verb, key, *arguments)

    def ended(self, reached: Mapping[str, int]) -> None:
        """Call this once that commit has run."""
        self.found, self._own = self._unfinished(reached), []

    def withdraw(self) -> None:
        """Take our marks away without a commit."""
        if self._own:
            transaction = Transaction(even_when_full=True)
            self.end(transaction, {})
            transaction.run(self._redis)
            self._own = []

    def _unfinished(self, reached: Mapping[str, int]) -> dict[Spot, int]:
        return {spot: n for spot, n in self.found.items() if spot[1] >= reached.get(spot[0], 0)}

    def _unmark(self, reached: Mapping[str, int]) -> list[Command]:
        key, staying = self._redis.keys.attempts, self._unfinished(reached)
        commands: list[Command] = [
            ["HSET", key, _field(spot), staying[spot]] for spot in self._own if spot in staying
        ]
        going = [_field(spot) for spot in {*self._own, *self.found} - staying.keys()]
        return [*commands, ["HDEL", key, *going]] if going else commands


def _field(spot: Spot) -> str:
    return f"{spot[0]}:{spot[1]}"
