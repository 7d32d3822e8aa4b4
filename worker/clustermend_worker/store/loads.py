"""The life cycle of a load's keys: claim a generation, fill it, switch to it, drop the others.

Each load writes under a random generation of its own. The set `Keys.generations` lists every
generation that may have keys, and the head's field "loading" names the one that is being written.
A generation that is neither current nor being written is garbage, which any load may delete.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any

import msgspec

from clustermend_worker.store import blobs
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import (
    MIGRATING_FIELD,
    PLACEMENT_RULE_FIELD,
    SERVING,
    SYNCING_FIELD,
    Head,
)
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import FORMAT, Manifest, TreeInfo
from clustermend_worker.store.transaction import ABSENT, Transaction

_LOADING_FIELD = "loading"
_ENTRIES_PER_WRITE = 1000  # Keeps each command short, so that workers are not held up.


def begin_load(redis: Redis, generation: str) -> None:
    """Claim the right to load. A load that is already under way will then fail at its switch."""
    keys = redis.keys
    redis.pipeline(
        [["HSET", keys.head, _LOADING_FIELD, generation], ["SADD", keys.generations, generation]]
    )


def fill_new_hash(redis: Redis, key: str, fields: Iterable[tuple[Any, Any]]) -> Iterator[int]:
    """Write a hash of a load that nothing reads yet. Yield how many fields each step has added."""
    remaining = iter(fields)
    while chunk := list(islice(remaining, _ENTRIES_PER_WRITE)):
        yield redis.call("HSET", key, *chain.from_iterable(chunk))


def switch_to_load(
    redis: Redis,
    manifest: Manifest,
    tree: TreeInfo | None,
    totals: Mapping[str, int],
    previous: Head | None,
) -> None:
    """Make a fully written load the current one, in one atomic step.

    Raises Conflict if another load has begun since, or if the manifest is no longer `previous`'s.
    """
    head_key = redis.keys.head
    previous_manifest = previous.fields["manifest"] if previous else ABSENT
    switch = Transaction()
    switch.expect(head_key, {_LOADING_FIELD: manifest.generation, "manifest": previous_manifest})
    described = {"manifest": msgspec.json.encode(manifest), "tree": msgspec.json.encode(tree)}
    switch.put(head_key, {"format": FORMAT, "state": SERVING, **described, **totals})
    switch.delete(head_key, [MIGRATING_FIELD, SYNCING_FIELD, "held", PLACEMENT_RULE_FIELD])
    # This creates the counter if need be. Otherwise edit numbers go on from the earlier load.
    switch.add("HINCRBY", head_key, "edits", 0)
    switch.run(redis)


def end_load(redis: Redis, generation: str) -> None:
    """Give up the claim of a load that has succeeded or failed, unless a later load has it."""
    keys = redis.keys
    transaction = Transaction(even_when_full=True)
    transaction.add("SWAP", keys.head, _LOADING_FIELD, generation, "")
    # A later load may have dropped this generation while we went on writing. Listing it again
    # lets the keys that we wrote after that be dropped too.
    transaction.add("SADD", keys.generations, generation)
    transaction.run(redis)


def drop_unused_loads(redis: Redis) -> None:
    """Delete the keys of every load but the one in use and the one being written."""
    root = redis.keys
    stored, (manifest, loading) = redis.atomically(
        ["SMEMBERS", root.generations], ["HMGET", root.head, "manifest", _LOADING_FIELD]
    )
    in_use = manifest and msgspec.json.decode(manifest, type=Manifest).generation.encode()
    for generation in set(stored) - {in_use, loading}:
        keys = Keys(redis.settings.collection, generation.decode())
        blobs.drop_trees(redis, keys, blobs.tree_tokens(redis, keys))
        redis.pipeline([["UNLINK", *keys.of_generation()], ["SREM", root.generations, generation]])
