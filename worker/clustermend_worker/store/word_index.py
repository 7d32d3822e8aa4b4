"""From words to the rows that have them, for `search`.

It is one sorted set, in which all scores are 0. A member is a word, a zero byte and a run of
ascending rows, big-endian. So a word's members lie together, as do those of all words with some
prefix. transaction.lua puts a row into its run, and takes it out.
"""

import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from clustermend_worker.store.connection import Command, Redis
from clustermend_worker.store.layout import ROW_BYTES, Item
from clustermend_worker.store.transaction import Transaction, chunks

RUN = 128
"""The rows in a full member. transaction.lua has the same number."""


def write_words(redis: Redis, key: str, items: Iterable[tuple[int, Item]]) -> None:
    """Fill an empty index."""
    for members in chunks([*members_of(items)], 1000):
        redis.call("ZADD", key, *(part for member in members for part in (0, member)))


def members_of(items: Iterable[tuple[int, Item]]) -> Iterator[bytes]:
    rows_with: dict[str, list[int]] = defaultdict(list)
    for row, item in items:
        for word in item.words():
            rows_with[word].append(row)
    for word, rows in rows_with.items():
        for run in chunks(sorted(rows), RUN):
            yield word.encode() + b"\0" + struct.pack(f">{len(run)}I", *run)


def change(transaction: Transaction, key: str, row: int, item: Item, *, is_present: bool) -> None:
    """Have a transaction index a row, or take it out."""
    if words := item.words():
        transaction.add("INDEX" if is_present else "UNINDEX", key, row, *words)


def lookup(key: str, word: str, *, as_prefix: bool, most: int) -> Command:
    """The command that reads up to `most` members. `parse` reads each."""
    start = word.encode()
    bounds = (
        (b"(" + start + b"\1", b"(" + start + b"\xff")
        if as_prefix
        else (b"[" + start, b"(" + start + b"\1")
    )
    return ["ZRANGEBYLEX", key, *bounds, "LIMIT", 0, most]


def parse(member: bytes) -> tuple[str, Sequence[int]]:
    word, _, rows = member.partition(b"\0")
    return word.decode(), struct.unpack(f">{len(rows) // ROW_BYTES}I", rows)
