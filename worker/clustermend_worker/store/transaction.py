"""Optimistic transactions: atomic writes that happen only if what was read is unchanged.

A `Transaction` gathers checks and writes, and transaction.lua runs them in Redis as one step.
"""

from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from itertools import chain
from typing import Any, TypeVar

from clustermend_worker.errors import Conflict
from clustermend_worker.store.connection import Redis

T = TypeVar("T")

ABSENT = b""
"""The prefix with which `Transaction.expect` requires that a field does not exist."""

CHUNK = 2000
"""The most fields or values for one command, because Lua's `unpack` fails at 8,000 values."""

_SCRIPT = files(__package__).joinpath("transaction.lua").read_text("utf-8")


class Transaction:
    """A list of checks and writes, which `run` carries out atomically.

    With `even_when_full`, it runs even if Redis is over `maxmemory`. That is for writes which free
    memory, or take next to none.
    """

    def __init__(self, *, even_when_full: bool = False) -> None:
        # With a shebang, a server over maxmemory refuses the script whole instead of half-way.
        self._shebang = "#!lua flags=allow-oom\n" if even_when_full else "#!lua\n"
        self._keys: dict[str, int] = {}
        self._arguments: list[Any] = []

    def expect(self, key: str, prefixes: Mapping[Any, bytes | str]) -> None:
        """Require that each of these fields of a hash starts with the prefix given for it.

        The prefix ABSENT requires that the field does not exist. All checks come before all writes.
        """
        for fields in chunks(list(prefixes)):
            self.add("EXPECT", key, *fields, *map(prefixes.__getitem__, fields))

    def put(self, key: str, values: Mapping[Any, Any]) -> None:
        """Set these fields of a hash."""
        for flat in chunks(list(chain.from_iterable(values.items()))):
            self.add("HSET", key, *flat)

    def delete(self, key: str, fields: Sequence[Any]) -> None:
        """Delete these fields of a hash."""
        for chunk in chunks(fields):
            self.add("HDEL", key, *chunk)

    def add(self, verb: str, key: str, *arguments: Any) -> None:
        """Add a Redis command on one key, or one of the operations that transaction.lua defines."""
        self._arguments += verb, self._key_index(key), len(arguments)
        self._arguments += arguments

    def replace(self, key: str, source: str) -> None:
        """Rename `source` to `key`. If `source` does not exist, delete `key`."""
        self.add("REPLACE", key, self._key_index(source))

    def _key_index(self, key: str) -> int:
        """Return a key's index in the script's KEYS, which Lua counts from 1."""
        return self._keys.setdefault(key, len(self._keys) + 1)

    def run(self, redis: Redis) -> Any:
        """Run the transaction, and return the last write's reply.

        If a check fails, nothing is written and Conflict is raised.
        """
        # The script's text costs 4 kB a commit. In return we do not depend on Redis's
        # script cache, which a flush or a failover empties.
        arguments = len(self._keys), *self._keys, *self._arguments
        if redis.is_kvrocks:
            # Outside MULTI, Kvrocks stores each of a script's commands separately, so a crash could
            # leave half a commit.
            (outcome,) = redis.atomically(["EVAL", _SCRIPT, *arguments])
        else:
            outcome = redis.call("EVAL", self._shebang + _SCRIPT, *arguments)
        if outcome is None:
            raise Conflict
        return outcome[0]


def chunks(values: Sequence[T], size: int = CHUNK) -> Iterator[Sequence[T]]:
    """Yield consecutive slices of at most `size` values."""
    return (values[start : start + size] for start in range(0, len(values), size))
