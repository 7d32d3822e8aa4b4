"""Values that are too large for one command, such as the global tree and the text embedder.

A blob is stored in a hash. The field `name` has its length, and the fields `name:offset` have its
pieces. Each tree has a hash of its own, named by a random token, with one blob for each array.
"""

import secrets

import numpy as np

from clustermend.trees.cluster_heights import ClusterHeights
from clustermend.trees.tree import Tree
from clustermend_worker.clock import now_ms
from clustermend_worker.errors import Conflict
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import TreeInfo, TreeOrigin

_PIECE_BYTES = 1 << 20  # Keeps each command short, so that other clients are not held up.
_TREE_ARRAYS = {"order": "<i4", "start": "<i4", "size": "<i4", "height": "<f4"}


def write_blob(redis: Redis, key: str, name: str, data: bytes) -> None:
    """Store a blob. The length is written last, so a half-written new blob cannot be read."""
    for offset in range(0, len(data), _PIECE_BYTES):
        redis.call("HSET", key, f"{name}:{offset}", data[offset : offset + _PIECE_BYTES])
    redis.call("HSET", key, name, len(data))


def read_blob(redis: Redis, key: str, name: str) -> bytearray:
    """Return a blob. Raises Conflict if it is missing, or is dropped during the read."""

    def read_field(field: str) -> bytes:
        value: bytes | None = redis.call("HGET", key, field)
        if value is None:
            raise Conflict
        return value

    data = bytearray(int(read_field(name)))
    for offset in range(0, len(data), _PIECE_BYTES):
        data[offset : offset + _PIECE_BYTES] = read_field(f"{name}:{offset}")
    return data


def write_tree(redis: Redis, keys: Keys, tree: Tree, kind: TreeOrigin, builder: str) -> TreeInfo:
    """Store a tree under a new token, and return the `TreeInfo` to put in the head.

    Nothing reads the tree until the head names it.
    """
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
        level=tree.cluster_heights and (*tree.cluster_heights,),
    )


def read_tree(redis: Redis, keys: Keys, info: TreeInfo) -> Tree:
    """Return a stored tree. Raises Conflict if it is missing, or is dropped during the read."""
    arrays = {
        name: np.frombuffer(read_blob(redis, keys.tree(info.token), name), dtype)
        for name, dtype in _TREE_ARRAYS.items()
    }
    return Tree(**arrays, cluster_heights=info.level and ClusterHeights(*info.level))


def tree_tokens(redis: Redis, keys: Keys) -> set[str]:
    """Return the tokens of all stored trees, including unused and half-written ones."""
    return {token.decode() for token in redis.call("SMEMBERS", keys.trees)}


def drop_trees(redis: Redis, keys: Keys, tokens: set[str]) -> None:
    """Delete the trees with these tokens."""
    for token in tokens:
        redis.pipeline([["UNLINK", keys.tree(token)], ["SREM", keys.trees, token]])


def has_embedder(redis: Redis, keys: Keys) -> bool:
    """Return whether a text embedder is stored."""
    return bool(redis.call("EXISTS", keys.embedder))
