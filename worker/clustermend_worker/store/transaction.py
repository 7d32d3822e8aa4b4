"""Writes that happen all at once, and only if what was read is still there."""

from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from itertools import chain
from typing import Any, TypeVar

from clustermend_worker.errors import Conflict
from clustermend_worker.store.connection import Redis

T = TypeVar("T")

ABSENT = b""
CHUNK = 2000  # Lua's unpack fails at 8,000 values.

_BODY = files(__package__).joinpath("transaction.lua").read_text("utf-8")


class Transaction:
    """Checks and writes, gathered for one run of transaction.lua.

    With `even_when_full` it runs although Redis is over `maxmemory`. That is for writes which free
    memory, or take next to none.
    """

    def __init__(self, *, even_when_full: bool = False) -> None:
        # With a shebang, a server over maxmemory refuses the script whole instead of half-way.
        self._shebang = f"#!lua{' flags=allow-oom' * even_when_full}\n"
        self._keys: dict[str, int] = {}
        self._arguments: list[Any] = []

    def expect(self, key: str, prefixes: Mapping[Any, bytes | str]) -> None:
        """Fail unless each field of a hash starts with its prefix, or is ABSENT."""
        for fields in chunks(list(prefixes)):
            self.add("EXPECT", key, *fields, *map(prefixes.__getitem__, fields))

    def put(self, key: str, values: Mapping[Any, Any]) -> None:
        for flat in chunks(list(chain.from_iterable(values.items()))):
            self.add("HSET", key, *flat)

    def delete(self, key: str, fields: Sequence[Any]) -> None:
        for some in chunks(fields):
            self.add("HDEL", key, *some)

    def add(self, verb: str, key: str, *arguments: Any) -> None:
        """Any command on one key."""
        self._arguments += verb, self._number(key), len(arguments)
        self._arguments += arguments

    def replace(self, key: str, source: str) -> None:
        """Give a key the value of another, which is then gone."""
        self.add("REPLACE", key, self._number(source))

    def _number(self, key: str) -> int:
        return self._keys.setdefault(key, len(self._keys) + 1)

    def run(self, redis: Redis) -> Any:
        """Return the last write's reply, or raise Conflict and write nothing."""
        # The script's text costs 4 kB a commit. In return we do not depend on Redis's
        # script cache, which a flush or a failover empties.
        arguments = len(self._keys), *self._keys, *self._arguments
        if redis.is_kvrocks:
            # It stores each command of a bare script by itself, so a crash would tear the commit.
            (outcome,) = redis.atomically(["EVAL", _BODY, *arguments])
        else:
            outcome = redis.call("EVAL", self._shebang + _BODY, *arguments)
        if outcome is None:
            raise Conflict
        return outcome[0]


def chunks(values: Sequence[T], size: int = CHUNK) -> Iterator[Sequence[T]]:
    return (values[at : at + size] for at in range(0, len(values), size))
