"""The stored state of the suggestions: each cluster's findings, the items' links, and the ranker.

All of it can be worked out again from the collection, except what it remembers of answers. Every
save checks and increments one serial number. So if two readers of the queue work on it at once, one
of them gets a Conflict and starts again.

The two priority queues are sorted sets. A score is a priority negated, so the best comes first.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from msgspec import Struct, msgpack

from clustermend.data.arrays import Rows
from clustermend.suggestions.queue import RankerState
from clustermend.suggestions.ranker import Example, initial_weights
from clustermend.suggestions.source import LINKS_PER_ITEM, ClusterFindings, Kind, Links
from clustermend.suggestions.survey import Scale
from clustermend_worker.errors import Conflict
from clustermend_worker.store.cached_hash import CachedHash
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.layout import encode
from clustermend_worker.store.transaction import ABSENT, Transaction, chunks

UNLINKED = -2
"""The row in every link of an item that came after the survey, until its links are found."""

# Links are stored in blocks. A block is one hash field, with the links of consecutive rows.
_ROWS_PER_BLOCK = 8
_BLOCK_SHAPE = _ROWS_PER_BLOCK, LINKS_PER_ITEM
_LINK = np.dtype([("row", "<i4"), ("similarity", "<f4")])
_UNLINKED_BLOCK = np.full(_BLOCK_SHAPE, np.array((UNLINKED, 0), _LINK)).tobytes()
_BLOCKS_PER_WRITE = 1000  # Keeps each command short, so that workers are not held up.


class QueueState(Struct, array_like=True, kw_only=True):
    """The queue's progress and its ranker. The order of the fields is stored.

    Attributes:
        scale: the survey's scale, or None while there is no complete survey.
        edition, items: the features' edition and the number of items, at the last survey.
        history_position, hints_position: the last entry that was applied from each stream.
        weights, answers, answers_at_rerank: as in `RankerState`.
    """

    scale: Scale | None = None
    edition: int = 0
    items: int = 0
    history_position: str = "0-0"
    hints_position: str = "0-0"
    weights: dict[Kind, list[float]] = {}
    answers: int = 0
    answers_at_rerank: int = 0


_decode_state = msgpack.Decoder(QueueState).decode
_decode_record = msgpack.Decoder(ClusterFindings).decode


class StoredFindings:
    """A `FindingsStore` in Redis, together with the links and the state of the queue.

    Reads are cached, and changes stay in memory until `save`.

    Attributes:
        state, ranker_state: the caller changes these in place, and `save` stores them.
    """

    def __init__(self, redis: Redis, head: Head) -> None:
        self._redis = redis
        self._keys = keys = head.keys
        self._manifest = head.basis["manifest"]
        serial, self._saved_state = redis.call("HMGET", keys.queue, "serial", "state")
        # The serial ends with a semicolon, because a transaction checks only a value's prefix.
        self._serial = int(serial[:-1]) if serial else 0
        self.state = state = _decode_state(self._saved_state) if self._saved_state else QueueState()
        self.ranker_state = RankerState(
            state.weights or initial_weights(), [], state.answers, state.answers_at_rerank
        )
        self._saved_examples = self.ranker_state.examples
        self._records: CachedHash[str, ClusterFindings] = CachedHash(
            redis, keys.findings, _decode_record, encode
        )
        self._blocks: CachedHash[int, bytes] = CachedHash(redis, keys.links, bytes, bytes)
        self._unsaved_priorities: dict[str, float] = {}

    def load_examples(self) -> None:
        """Read the ranker's training examples. Call this before the ranker learns or unlearns."""
        if self.ranker_state.examples:
            return
        if value := self._redis.call("HGET", self._keys.queue, "examples"):
            self._saved_examples = msgpack.decode(value, type=list[Example])
            self.ranker_state.examples = self._saved_examples

    def get(self, ids: Sequence[str]) -> list[ClusterFindings]:
        """Return each cluster's record, or an empty record where none is stored."""
        return [record or ClusterFindings() for record in self._records.get_all(ids)]

    def put(self, id_: str, record: ClusterFindings | None, priority: float = 0) -> None:
        """Set a cluster's record and its priority. A record of None deletes both."""
        self._records[id_] = record
        self._unsaved_priorities[id_] = priority

    def best(self, count: int, *, waiting: bool = False) -> list[tuple[Any, float]]:
        """Return the ids and priorities of the top `count` examined clusters, or waiting ones.

        Redis does the ordering, so any changed priorities are saved first.
        """
        if self._unsaved_priorities:
            self.save()
        key = self._keys.unexamined if waiting else self._keys.examined
        flat = self._redis.call("ZRANGE", key, 0, count - 1, "WITHSCORES")
        scored = zip(flat[::2], flat[1::2], strict=True)
        return [(id_.decode(), -float(score)) for id_, score in scored]

    def count_examined(self) -> int:
        """Return how many clusters are stored as examined."""
        return int(self._redis.call("ZCARD", self._keys.examined))

    def links(self, rows: Rows) -> Links:
        """Return the links of these rows. A row that has none stored gets UNLINKED."""
        numbers, block_of_row = np.unique(rows // _ROWS_PER_BLOCK, return_inverse=True)
        stored = [block or _UNLINKED_BLOCK for block in self._blocks.get_all(numbers.tolist())]
        blocks = np.frombuffer(b"".join(stored), _LINK).reshape(-1, *_BLOCK_SHAPE)
        links = blocks[block_of_row, rows % _ROWS_PER_BLOCK]
        return Links(links["row"], links["similarity"])

    def put_links(self, rows: Rows, links: Links) -> None:
        """Set the links of these rows."""
        for row, linked_rows, similarity in zip(rows.tolist(), *links, strict=True):
            number, offset = divmod(row, _ROWS_PER_BLOCK)
            block = bytearray(self._blocks[number] or _UNLINKED_BLOCK)
            row_links = np.frombuffer(block, _LINK).reshape(_BLOCK_SHAPE)[offset]
            row_links["row"] = linked_rows
            row_links["similarity"] = similarity
            self._blocks[number] = bytes(block)

    def replace_survey(self, rows: Rows, links: Links, priorities: dict[str, float]) -> None:
        """Replace all links, and make the clusters wait with these priorities. Rows are ascending.

        This is not atomic. It first saves the state without a scale, which keeps readers away until
        the caller has saved the new scale.
        """
        redis, keys = self._redis, self._keys
        self.state.scale = None
        self.save()
        redis.call("UNLINK", keys.links, keys.examined, keys.unexamined)

        numbers, block_of_row = np.unique(rows // _ROWS_PER_BLOCK, return_inverse=True)
        buffer = bytearray(_UNLINKED_BLOCK) * len(numbers)
        blocks = np.frombuffer(buffer, _LINK).reshape(-1, *_BLOCK_SHAPE)
        blocks["row"][block_of_row, rows % _ROWS_PER_BLOCK] = links.rows
        blocks["similarity"][block_of_row, rows % _ROWS_PER_BLOCK] = links.similarity
        for indices in chunks(range(len(numbers)), _BLOCKS_PER_WRITE):
            fields = ((numbers.item(index), blocks[index].tobytes()) for index in indices)
            redis.call("HSET", keys.links, *chain.from_iterable(fields))

        for ids in chunks([id_ for id_, priority in priorities.items() if priority > 0]):
            scored = ((-priorities[id_], id_) for id_ in ids)
            redis.call("ZADD", keys.unexamined, *chain.from_iterable(scored))

    def check_unchanged(self) -> None:
        """Raise Conflict if another process has saved since this object last read or saved."""
        if self._redis.call("HGET", self._keys.queue, "serial") != b"%d;" % self._serial:
            raise Conflict

    def save(self) -> None:
        """Write all changes atomically.

        Raises Conflict if another process has saved first, or if the manifest has changed.
        """
        keys, state, ranker_state = self._keys, self.state, self.ranker_state
        state.weights = {kind: list(weights) for kind, weights in ranker_state.weights.items()}
        state.answers = ranker_state.answers
        state.answers_at_rerank = ranker_state.answers_at_rerank
        encoded_state = encode(state)
        has_changes = self._unsaved_priorities or self._blocks.changed
        if encoded_state == self._saved_state and not has_changes:
            return

        transaction = Transaction()
        transaction.expect(keys.head, {"manifest": self._manifest})
        transaction.expect(keys.queue, {"serial": f"{self._serial};" if self._serial else ABSENT})
        transaction.put(keys.queue, {"serial": f"{self._serial + 1};", "state": encoded_state})
        if ranker_state.examples is not self._saved_examples:
            transaction.put(keys.queue, {"examples": encode(ranker_state.examples)})
        self._records.write_to(transaction)
        self._blocks.write_to(transaction)
        self._write_priorities(transaction)
        transaction.run(self._redis)

        self._serial += 1
        self._saved_state = encoded_state
        self._saved_examples = ranker_state.examples
        self._records.changed.clear()
        self._blocks.changed.clear()
        self._unsaved_priorities.clear()

    def _write_priorities(self, transaction: Transaction) -> None:
        """Have a transaction put each changed cluster in its sorted set, and out of the other."""
        priorities = self._unsaved_priorities
        for key, is_examined in (self._keys.examined, True), (self._keys.unexamined, False):
            members = {
                id_
                for id_, record in self._records.changed.items()
                if record and (record.stamp is not None) == is_examined
            }
            for scored in chunks([part for id_ in members for part in (-priorities[id_], id_)]):
                transaction.add("ZADD", key, *scored)
            for ids in chunks(list(priorities.keys() - members)):
                transaction.add("ZREM", key, *ids)
