"""A Redis hash behind a cache. A batch reads through the cache, and its commit writes the changes.

The cache remembers what it has read. The commit checks that all of that is still in Redis, so a
value may be read at any moment of a batch, and a stale read can only make the commit fail.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, Literal, TypeAlias, TypeVar

from clustermend_worker.store.connection import Command, Redis
from clustermend_worker.store.layout import STAMP_BYTES
from clustermend_worker.store.transaction import ABSENT, Transaction, chunks

K = TypeVar("K", str, int)
V = TypeVar("V")

Guard: TypeAlias = Literal["stamps", "absence"] | None
"""What a commit checks of the fields that were read.

With "absence", a field that was found absent must still be absent. With "stamps", every other field
must also still have the stamp that it was read with. With None, nothing is checked.
"""


class HashReader(Generic[K, V]):
    """The reading half of a cached hash. An absent field has the value None."""

    def __init__(
        self, redis: Redis, key: str, unpack: Callable[[bytes], V], guard: Guard = None
    ) -> None:
        self.key = key
        self._redis, self._unpack, self._guard = redis, unpack, guard
        self._known: dict[K, V | None] = {}
        self._expected: dict[K, bytes] = {}

    def __getitem__(self, field: K) -> V | None:
        if field not in self._known:
            self.fetch([field])
        return self._known[field]

    def get_all(self, fields: Sequence[K]) -> list[V | None]:
        """Return the value of each field. The fields that are not cached take one round trip."""
        try:
            return list(map(self._known.__getitem__, fields))
        except KeyError:
            self.fetch(fields)
            return self.get_all(fields)

    def known(self) -> list[V]:
        """Return the values that are in the cache, without reading any."""
        return [value for value in self._known.values() if value is not None]

    def fetch(self, fields: Iterable[K]) -> None:
        """Read the fields that are not cached yet, in one round trip."""
        fetch(self._redis, [(self, fields)])

    def _uncached(self, fields: Iterable[K]) -> list[K]:
        return [field for field in dict.fromkeys(fields) if field not in self._known]

    def _remember(self, fields: Sequence[K], values: list[bytes | None]) -> None:
        """Cache what Redis has replied, and note what the commit is to check."""
        unpack, pairs = self._unpack, list(zip(fields, values, strict=True))
        self._known.update({k: None if v is None else unpack(v) for k, v in pairs})
        if self._guard == "stamps":
            self._expected.update({k: ABSENT if v is None else v[:STAMP_BYTES] for k, v in pairs})
        elif self._guard == "absence":
            self._expected.update({k: ABSENT for k, v in pairs if v is None})


class CachedHash(HashReader[K, V]):
    """A cached hash that also buffers writes. Later reads see them. Writing None deletes a field.

    Attributes:
        changed: the buffered writes.
    """

    def __init__(
        self,
        redis: Redis,
        key: str,
        unpack: Callable[[bytes], V],
        pack: Callable[[V], Any],
        guard: Guard = None,
    ) -> None:
        super().__init__(redis, key, unpack, guard)
        self.changed: dict[K, V | None] = {}
        self._pack = pack

    def __setitem__(self, field: K, value: V | None) -> None:
        self._known[field] = self.changed[field] = value

    def set_all(self, fields: Iterable[K], value: V | None, *, write: bool = True) -> None:
        """Give many fields one value. Without `write`, only the cache gets it, and not Redis."""
        values = dict.fromkeys(fields, value)
        self._known.update(values)
        if write:
            self.changed.update(values)

    def write_to(self, transaction: Transaction) -> None:
        """Add the checks of what was read, and the buffered writes, to a transaction."""
        pack = self._pack
        transaction.expect(self.key, self._expected)
        transaction.put(self.key, {k: pack(v) for k, v in self.changed.items() if v is not None})
        transaction.delete(self.key, [k for k, v in self.changed.items() if v is None])


def fetch(
    redis: Redis,
    wanted: Iterable[tuple[HashReader[Any, Any], Iterable[Any]]],
    first: Sequence[Command] = (),
) -> list[Any]:
    """Read fields of several hashes into their caches, in one round trip.

    The commands in `first` go in the same trip, ahead of the reads. Returns their replies.
    """
    reads = [
        (cache, chunk) for cache, fields in wanted for chunk in chunks(cache._uncached(fields))
    ]
    if not reads and not first:
        return []
    replies = redis.pipeline([*first, *(["HMGET", cache.key, *chunk] for cache, chunk in reads)])
    for (cache, chunk), values in zip(reads, replies[len(first) :], strict=True):
        cache._remember(chunk, values)
    return replies[: len(first)]


def read_fields(redis: Redis, key: str, fields: Sequence[object]) -> list[bytes | None]:
    """Read any number of a hash's fields, without a cache."""
    return [value for chunk in chunks(fields) for value in redis.call("HMGET", key, *chunk)]
