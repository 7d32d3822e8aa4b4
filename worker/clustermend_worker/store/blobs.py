"""Values too large for one call: the global tree and the text embedder, as hashes of pieces."""

import secrets

import numpy as np

from clustermend.trees.cluster_heights import Level
from clustermend.trees.tree import Tree
from clustermend_worker.clock import now_ms
from clustermend_worker.errors import Conflict
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import TreeInfo, TreeOrigin

_PIECE = 1 << 20
_TREE_ARRAYS = {"order": "<i4", "start": "<i4", "size": "<i4", "height": "<f4"}


def write_blob(redis: Redis, key: str, name: str, data: bytes) -> None:
    for at in range(0, len(data), _PIECE):
        redis.call("HSET", key, f"{name}:{at}", data[at : at + _PIECE])
    redis.call("HSET", key, name, len(data))


def read_blob(redis: Redis, key: str, name: str) -> bytearray:
    """The value, or a Conflict if it was dropped meanwhile."""

    def field(which: str) -> bytes:
        value: bytes | None = redis.call("HGET", key, which)
        if value is None:
            raise Conflict
        return value

    data = bytearray(int(field(name)))
    for at in range(0, len(data), _PIECE):
        data[at : at + _PIECE] = field(f"{name}:{at}")
    return data


def write_tree(redis: Redis, keys: Keys, tree: Tree, kind: TreeOrigin, builder: str) -> TreeInfo:
    """Store a tree that nothing uses yet."""
    token = secrets.token_hex(6)
    redis.call("SADD", keys.trees, token)
    for name, dtype in _TREE_ARRAYS.items():
        write_blob(redis, keys.tree(token), name, getattr(tree, name).astype(dtype).tobytes())
    return TreeInfo(
        token=token,
        kind=kind,
        builder=builder,
        leaves=len(tree),
        built_at=now_ms(),
        level=tree.level and (*tree.level,),
    )


def read_tree(redis: Redis, keys: Keys, info: TreeInfo) -> Tree:
    arrays = {
        name: np.frombuffer(read_blob(redis, keys.tree(info.token), name), dtype)
        for name, dtype in _TREE_ARRAYS.items()
    }
    return Tree(**arrays, level=info.level and Level(*info.level))


def tree_tokens(redis: Redis, keys: Keys) -> set[str]:
    """The trees that are stored, whole or not, in use or not."""
    return {token.decode() for token in redis.call("SMEMBERS", keys.trees)}


def drop_trees(redis: Redis, keys: Keys, tokens: set[str]) -> None:
    for token in tokens:
        redis.pipeline([["UNLINK", keys.tree(token)], ["SREM", keys.trees, token]])
