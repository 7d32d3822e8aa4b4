"""The suggestions' own state: a card for each cluster, the items' links, and the ranker.

All of it is derived, but for what was answered. Each write checks and raises one serial number, so
of two readers that work on it at once, one starts again.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from msgspec import Struct, msgpack

from clustermend.data.arrays import Rows
from clustermend.suggestions.queue import Learning
from clustermend.suggestions.ranker import Example, first_weights
from clustermend.suggestions.source import LINKS, ClusterFindings, Kind, Links
from clustermend.suggestions.survey import Scale
from clustermend_worker.errors import Conflict
from clustermend_worker.store.cached_hash import CachedHash
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.layout import encode
from clustermend_worker.store.transaction import ABSENT, Transaction, chunks

UNLINKED = -2
"""In place of the links of a row that came after the survey."""

_BLOCK = 8  # rows in one field
_LINK = np.dtype([("row", "<i4"), ("similarity", "<f4")])
_BLANK = np.full((_BLOCK, LINKS), np.array((UNLINKED, 0), _LINK)).tobytes()


class QueueState(Struct, array_like=True, kw_only=True):
    """How far the queue has come.

    Attributes:
        scale: None until a survey is complete.
        edition, items: those of the features, and how many, at that survey.
        history, hints: the last entry of each stream that has been taken in.
    """

    scale: Scale | None = None
    edition: int = 0
    items: int = 0
    history: str = "0-0"
    hints: str = "0-0"
    weights: dict[Kind, list[float]] = {}
    answers: int = 0
    ranked_at: int = 0


class StoredCards:
    """`Cards` in Redis. What is put is written by `save`, which `best` calls."""

    def __init__(self, redis: Redis, head: Head) -> None:
        self._redis, self._keys, self._basis = redis, head.keys, head.basis["manifest"]
        serial, self._saved = redis.call("HMGET", head.keys.queue, "serial", "state")
        self._serial = int(serial[:-1]) if serial else 0
        self.state = state = _decode_state(self._saved) if self._saved else QueueState()
        self.learning = Learning(
            state.weights or first_weights(), [], state.answers, state.ranked_at
        )
        self._examples = self.learning.examples
        self._cards: CachedHash[str, ClusterFindings] = CachedHash(
            redis, head.keys.cards, _decode_card, encode
        )
        self._blocks: CachedHash[int, bytes] = CachedHash(redis, head.keys.links, bytes, bytes)
        self._priorities: dict[str, float] = {}

    def read_examples(self) -> None:
        """The ranker needs them only to learn more."""
        if not self.learning.examples and (
            value := self._redis.call("HGET", self._keys.queue, "examples")
        ):
            self._examples = self.learning.examples = msgpack.decode(value, type=list[Example])

    def get(self, ids: Sequence[str]) -> list[ClusterFindings]:
        return [card or ClusterFindings() for card in self._cards.get_all(ids)]

    def put(self, id_: str, card: ClusterFindings | None, priority: float = 0) -> None:
        self._cards[id_], self._priorities[id_] = card, priority

    def best(self, count: int, *, waiting: bool = False) -> list[tuple[Any, float]]:
        if self._priorities:
            self.save()
        key = self._keys.unexamined if waiting else self._keys.examined
        flat = self._redis.call("ZRANGE", key, 0, count - 1, "WITHSCORES")
        return [(n.decode(), -float(score)) for n, score in zip(flat[::2], flat[1::2], strict=True)]

    def links(self, rows: Rows) -> Links:
        numbers, at = np.unique(rows // _BLOCK, return_inverse=True)
        blocks = b"".join([block or _BLANK for block in self._blocks.get_all(numbers.tolist())])
        found = np.frombuffer(blocks, _LINK).reshape(-1, _BLOCK, LINKS)[at, rows % _BLOCK]
        return Links(found["row"], found["similarity"])

    def put_links(self, rows: Rows, links: Links) -> None:
        for row, linked, similarity in zip(rows.tolist(), *links, strict=True):
            stored = bytearray(self._blocks[row // _BLOCK] or _BLANK)
            own = np.frombuffer(stored, _LINK).reshape(_BLOCK, LINKS)[row % _BLOCK]
            own["row"], own["similarity"] = linked, similarity
            self._blocks[row // _BLOCK] = bytes(stored)

    def start_afresh(self, rows: Rows, links: Links, priorities: dict[str, float]) -> None:
        """Store a survey of ascending rows. Until `state.scale` is saved, nobody reads it."""
        redis, keys, self.state.scale = self._redis, self._keys, None
        self.save()
        redis.call("UNLINK", keys.links, keys.examined, keys.unexamined)
        numbers, at = np.unique(rows // _BLOCK, return_inverse=True)
        blocks = np.frombuffer(bytearray(_BLANK) * len(numbers), _LINK).reshape(-1, _BLOCK, LINKS)
        blocks["row"][at, rows % _BLOCK], blocks["similarity"][at, rows % _BLOCK] = links
        for some in chunks(range(len(numbers)), 1000):
            redis.call(
                "HSET", keys.links, *chain(*((numbers.item(n), blocks[n].tobytes()) for n in some))
            )
        for names in chunks([name for name, priority in priorities.items() if priority > 0]):
            redis.call(
                "ZADD", keys.unexamined, *chain(*((-priorities[name], name) for name in names))
            )

    def check(self) -> None:
        """Raise Conflict if another has written since this was read."""
        if self._redis.call("HGET", self._keys.queue, "serial") != b"%d;" % self._serial:
            raise Conflict

    def save(self) -> None:
        """Write what has changed, or raise Conflict."""
        keys, state, learning = self._keys, self.state, self.learning
        state.weights = {kind: [*weights] for kind, weights in learning.weights.items()}
        state.answers, state.ranked_at = learning.answers, learning.ranked_at
        if (value := encode(state)) == self._saved and not (
            self._priorities or self._blocks.changed
        ):
            return
        transaction = Transaction()
        transaction.expect(keys.head, {"manifest": self._basis})
        transaction.expect(keys.queue, {"serial": f"{self._serial};" if self._serial else ABSENT})
        transaction.put(keys.queue, {"serial": f"{self._serial + 1};", "state": value})
        if learning.examples is not self._examples:
            transaction.put(keys.queue, {"examples": encode(learning.examples)})
        for hash_ in self._cards, self._blocks:
            hash_.write_to(transaction)
        for key, is_examined in (keys.examined, True), (keys.unexamined, False):
            ours = {
                n
                for n, c in self._cards.changed.items()
                if c and (c.stamp is not None) == is_examined
            }
            for some in chunks([part for n in ours for part in (-self._priorities[n], n)]):
                transaction.add("ZADD", key, *some)
            for some in chunks([*self._priorities.keys() - ours]):
                transaction.add("ZREM", key, *some)
        transaction.run(self._redis)
        self._serial, self._saved, self._examples = self._serial + 1, value, learning.examples
        for written in self._cards.changed, self._blocks.changed, self._priorities:
            written.clear()


_decode_state = msgpack.Decoder(QueueState).decode
_decode_card = msgpack.Decoder(ClusterFindings).decode
