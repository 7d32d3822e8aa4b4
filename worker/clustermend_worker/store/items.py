"""Uncached reads and writes of items, and of the departures that removed items leave behind.

Items are stored in two kinds of hash: by row in `Keys.items`, and by edit number in
`Keys.replaced_features`, where they are kept for an undo. Each has a staged copy while the features
are being replaced. The functions here therefore take the key of the hash.
"""

from collections.abc import Mapping, Sequence
from itertools import chain

from clustermend_worker.store.cached_hash import read_fields
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import (
    Departure,
    Item,
    digest,
    encode,
    unpack_departure,
    unpack_item,
)
from clustermend_worker.store.transaction import chunks

_ITEMS_PER_WRITE = 1000  # Keeps each command short, so that workers are not held up.


def read_items(redis: Redis, key: str, numbers: Sequence[int]) -> list[Item | None]:
    """Return the item under each row or edit number, or None where there is no item."""
    return [unpack_item(value) if value else None for value in read_fields(redis, key, numbers)]


def read_existing_items(redis: Redis, key: str, numbers: Sequence[int]) -> dict[int, Item]:
    """Return the items by row or edit number. Numbers without an item are skipped."""
    items = zip(numbers, read_items(redis, key, numbers), strict=True)
    return {number: item for number, item in items if item is not None}


def write_items(redis: Redis, key: str, items: Mapping[int, Item]) -> None:
    """Store items by row or edit number. This is not atomic, so use it only on a staged hash."""
    for numbers in chunks(list(items), _ITEMS_PER_WRITE):
        fields = ((number, encode(items[number])) for number in numbers)
        redis.call("HSET", key, *chain.from_iterable(fields))


def delete_items(redis: Redis, key: str, numbers: Sequence[int]) -> None:
    """Delete items by row or edit number. This is not atomic, so use it only on a staged hash."""
    for chunk in chunks(numbers):
        redis.call("HDEL", key, *chunk)


def edits_with_replaced_features(redis: Redis, keys: Keys) -> set[int]:
    """Return the numbers of the edits under which an item's earlier features are kept."""
    return {int(number) for number in redis.call("HKEYS", keys.replaced_features)}


def drop_staged_features(redis: Redis, keys: Keys) -> None:
    """Delete the staged copies of the items, the word index and the text embedder."""
    redis.call("UNLINK", *keys.staged().values())


def read_departures(redis: Redis, keys: Keys, item_ids: Sequence[str]) -> list[Departure | None]:
    """Return each item's departure, or None if Redis has no record that the item was removed."""
    values = read_fields(redis, keys.departures, [digest(item) for item in item_ids])
    return [unpack_departure(value) if value else None for value in values]
