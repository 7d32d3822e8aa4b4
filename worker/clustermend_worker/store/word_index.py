"""The inverted index that `search` reads: from each word to the rows of the items that have it.

The index is one sorted set in which all scores are 0, so its members sort by their bytes. A member
is a word, a zero byte and a *run* of ascending rows, big-endian. The members of a word therefore
lie together, as do those of all words with the same prefix. During a commit, transaction.lua
inserts a row into its run or takes it out.
"""

import struct
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias

from clustermend_worker.store.connection import Command, Redis
from clustermend_worker.store.layout import ROW_BYTES, Item
from clustermend_worker.store.transaction import Transaction, chunks

Run: TypeAlias = tuple[str, Sequence[int]]
"""A decoded member of the index: a word, and some of the rows that have it."""

ROWS_PER_RUN = 128
"""The rows in a full run. This bounds what a commit rewrites. transaction.lua has it too."""

_MEMBERS_PER_WRITE = 1000  # Keeps each command short, so that other clients are not held up.


def write_words(redis: Redis, key: str, items: Iterable[tuple[int, Item]]) -> None:
    """Fill an empty index with the words of items, each of which is given with its row."""
    for arguments in _zadd_arguments(items):
        redis.call("ZADD", key, *arguments)


def write_words_checked(
    redis: Redis, key: str, items: Iterable[tuple[int, Item]], begin: Callable[[], Transaction]
) -> None:
    """Fill an empty index, making each write in a transaction from `begin`, which adds checks."""
    for arguments in _zadd_arguments(items):
        transaction = begin()
        transaction.add("ZADD", key, *arguments)
        transaction.run(redis)


def update_row(
    transaction: Transaction, key: str, row: int, item: Item, *, is_present: bool
) -> None:
    """Have a transaction add a row under each of its item's words, or remove it from them."""
    if words := item.words():
        transaction.add("INDEX" if is_present else "UNINDEX", key, row, *words)


def find_word(
    redis: Redis, key: str, word: str, max_runs: int, max_longer_runs: int
) -> tuple[list[Run], list[Run]]:
    """Return the first runs of a word, and the first runs of longer words that start with it."""
    start = word.encode()
    longer_words = ["ZRANGEBYLEX", key, b"(" + start + b"\1", b"(" + start + b"\xff"]
    exact, longer = redis.pipeline(
        [_runs_command(key, word, max_runs), [*longer_words, "LIMIT", 0, max_longer_runs]]
    )
    return [*map(_parse, exact)], [*map(_parse, longer)]


def find_words(redis: Redis, key: str, words: Iterable[str], max_runs: int) -> list[Run]:
    """Return up to `max_runs` runs of each of these words, in one round trip."""
    replies = redis.pipeline([_runs_command(key, word, max_runs) for word in words])
    return [_parse(member) for members in replies for member in members]


def scan_runs(redis: Redis, key: str) -> Iterator[Run]:
    """Yield every run in the index once, in no order."""
    return map(_parse, dict(redis.scan(key, "ZSCAN")))


def _runs_command(key: str, word: str, max_runs: int) -> Command:
    """Return the command that reads the first members of exactly this word."""
    start = word.encode()
    return ["ZRANGEBYLEX", key, b"[" + start, b"(" + start + b"\1", "LIMIT", 0, max_runs]


def _zadd_arguments(items: Iterable[tuple[int, Item]]) -> Iterator[list[int | bytes]]:
    """Yield the scores and members that index these items, as many as one write should take."""
    for members in chunks([*_members_of(items)], _MEMBERS_PER_WRITE):
        yield [part for member in members for part in (0, member)]


def _members_of(items: Iterable[tuple[int, Item]]) -> Iterator[bytes]:
    rows_with: dict[str, list[int]] = defaultdict(list)
    for row, item in items:
        for word in item.words():
            rows_with[word].append(row)
    for word, rows in rows_with.items():
        for run in chunks(sorted(rows), ROWS_PER_RUN):
            yield word.encode() + b"\0" + struct.pack(f">{len(run)}I", *run)


def _parse(member: bytes) -> Run:
    word, _, rows = member.partition(b"\0")
    return word.decode(), struct.unpack(f">{len(rows) // ROW_BYTES}I", rows)
