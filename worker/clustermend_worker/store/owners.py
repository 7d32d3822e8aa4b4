"""The index from items to clusters, where it lags.

To write the entries of tens of thousands of items in one commit would stall Redis. So a cluster
that gains more than AT_ONCE items is only marked as unindexed, and workers write its entries later,
in short steps. Until then an entry may name a cluster that no longer holds its item, which is then
in one of the marked clusters. That an entry exists at all is always right.
"""

from contextlib import suppress

from clustermend_worker.problems import Conflict
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.layout import STAMP_BYTES, Keys, unpack_cluster
from clustermend_worker.store.transaction import ABSENT, Transaction, chunks

AT_ONCE = 2000


def unindexed(redis: Redis, keys: Keys) -> list[str]:
    """The marked clusters."""
    return [name.decode() for name in redis.call("SMEMBERS", keys.unindexed)]


def write_pending(redis: Redis, head: Head) -> None:
    """Write the entries of the marked clusters. One that changes meanwhile stays marked."""
    keys = head.keys
    for name in unindexed(redis, keys):
        value = redis.call("HGET", keys.clusters, name)
        with suppress(Conflict):
            for items in [*chunks(unpack_cluster(value).items if value else []), []]:
                step = Transaction()
                step.expect(keys.head, head.basis)
                step.expect(keys.clusters, {name: value[:STAMP_BYTES] if value else ABSENT})
                step.put(keys.owners, dict.fromkeys(items, name))
                if not items:
                    step.add("SREM", keys.unindexed, name)
                step.run(redis)
