"""How far Redis has come in each partition of the feedback. Every commit moves this forward."""

from collections.abc import Mapping
from contextlib import suppress

from clustermend_worker.problems import Conflict
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import BEHIND, Head, read_head
from clustermend_worker.store.layout import Keys
from clustermend_worker.store.transaction import Transaction, chunks


def advance(transaction: Transaction, keys: Keys, positions: Mapping[str, int]) -> None:
    """Move the positions forward only.

    A worker that has lost its partition may still commit older records.
    """
    for some in chunks([part for place, at in positions.items() for part in (at, place)]):
        transaction.add("ZADD", keys.positions, "GT", *some)


def stored(redis: Redis) -> dict[str, int]:
    flat = redis.call("ZRANGE", redis.keys.positions, 0, -1, "WITHSCORES")
    return {place.decode(): int(at) for place, at in zip(flat[::2], flat[1::2], strict=True)}


def verify(redis: Redis, head: Head, promised: Mapping[str, int]) -> None:
    """Halt all workers, and raise Behind, if Redis no longer has positions that it confirmed.

    To go on would give out edit numbers, versions and cluster ids for a second time.
    """
    found = stored(redis)
    if any(found.get(place, 0) < at for place, at in promised.items()):
        halt = Transaction(even_when_full=True)
        halt.expect(head.keys.head, {"manifest": head.fields["manifest"]})
        halt.put(head.keys.head, {"state": BEHIND})
        with suppress(Conflict):  # The collection was replaced, so the old positions do not count.
            halt.run(redis)
        read_head(redis).require_serving()
