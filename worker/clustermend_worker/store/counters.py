"""The counters in the head: the totals, and the two sequences that number edits and rows.

A batch reserves as many edit numbers and rows as it could use, in the round trip that starts its
reading. Its commit gives back what it has not used, so the numbers usually have no gaps.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from clustermend_worker.store.connection import Command, Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.transaction import Transaction


@dataclass(slots=True)
class NumberBlock:
    """Consecutive numbers from one of the head's sequences, which one batch uses in order."""

    numbers: range = range(0)
    used: int = 0

    @property
    def next(self) -> int:
        return self.numbers.start + self.used

    def take(self) -> int:
        """Use up the next number, and return it."""
        self.used += 1
        return self.next - 1

    def restart(self, numbers: range) -> None:
        """Replace the block's numbers with others, none of which is used yet."""
        self.numbers, self.used = numbers, 0


@dataclass(frozen=True, slots=True)
class Reservation:
    """What a batch learns from the head when it starts.

    Attributes:
        is_current: whether the collection still has the load, the tree and the state that the
            batch expects. If it does not, the numbers mean nothing.
        commits: how many commits the collection has had.
        held_reports: how many reports wait for an operator.
    """

    is_current: bool
    commits: int
    held_reports: int
    edit_numbers: range
    rows: range


@dataclass(frozen=True, slots=True)
class ReservationRequest:
    """A request for edit numbers and rows, which can share a round trip with other reads.

    A dry run takes nothing from the sequences. It only learns the numbers that it would get.
    """

    head: Head
    edits: int
    rows: int
    is_dry_run: bool

    def commands(self) -> list[Command]:
        key = self.head.keys.head
        commands: list[Command] = [["HMGET", key, "commits", "held", *self.head.basis]]
        for sequence, count in (("edits", self.edits), ("rows", self.rows)):
            if self.is_dry_run or count == 0:
                commands.append(["HGET", key, sequence])
            else:
                commands.append(["HINCRBY", key, sequence, count])
        return commands

    def parse(self, replies: list[Any]) -> Reservation:
        """Read the replies to `commands()`."""
        (commits, held_reports, *basis), last_edit, last_row = replies
        is_current = basis == list(self.head.basis.values())
        return Reservation(
            is_current=is_current,
            commits=int(commits or 0),
            held_reports=int(held_reports or 0),
            edit_numbers=self._numbers(last_edit, self.edits) if is_current else range(0),
            rows=self._numbers(last_row, self.rows) if is_current else range(0),
        )

    def _numbers(self, reply: Any, count: int) -> range:
        last = int(reply) + count if self.is_dry_run else int(reply)
        return range(last - count + 1, last + 1)


def next_edit_number(redis: Redis, keys: Keys) -> int:
    """Return the number that the next edit would get. No stored record has a stamp that high."""
    return int(redis.call("HGET", keys.head, "edits")) + 1


def add_to_totals(transaction: Transaction, keys: Keys, changes: Mapping[str, int]) -> None:
    """Have a transaction change totals in the head, such as the number of items."""
    for name, change in changes.items():
        if change:
            transaction.add("HINCRBY", keys.head, name, change)


def give_back_unused(
    transaction: Transaction, keys: Keys, edit_numbers: NumberBlock, rows: NumberBlock
) -> None:
    """Have a transaction return unused numbers, unless another batch has reserved later ones."""
    for sequence, block in (("edits", edit_numbers), ("rows", rows)):
        if block.next in block.numbers:
            transaction.add("SWAP", keys.head, sequence, block.numbers[-1], block.next - 1)
