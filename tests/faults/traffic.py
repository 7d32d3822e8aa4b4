"""Seeded feedback of every kind, in any partition, some of it twice."""

import json
import random
import threading
import time
from collections import deque
from contextlib import suppress

from clustermend_worker.broker.producers import Message
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.errors import Unavailable
from clustermend_worker.store import positions
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head
from clustermend_worker.store.layout import unpack_cluster

# Their lengths are whole numbers, so the worker and the plain model make the same unit vectors.
VECTORS = [[1, 2, 2, 0], [2, -1, 0, 2], [0, -2, 3, 6], [6, 2, -3, 0], [1, 1, -1, 1], [0, 0, 0, 0]]
# Past this many unfinished records, traffic slows to a trickle. A slow machine would otherwise be
# left with hours of backlog.
MAX_BACKLOG = 4000
# An event names items of only one block of this size, or merges would make one giant cluster.
_BLOCK_SIZE = 24
_EVENT_WEIGHTS = {"split": 8, "merge": 5, "move": 3, "undo": 2, "add": 2, "remove": 1, "sync": 1}
_EVENT_WEIGHTS |= {"keep_together": 0.5, "keep_apart": 0.5}


def _holders(redis, items):
    """Return the clusters that hold these items."""
    keys = read_head(redis).keys
    owners = set(filter(None, redis.call("HMGET", keys.owners, *items)))
    found = redis.call("HMGET", keys.clusters, "", *owners)
    return {cluster.id: cluster for cluster in map(unpack_cluster, filter(None, found))}


class Traffic:
    """Sends from a thread while `flowing` is set, and repeats a send until Kafka has it.

    It names the clusters that it saw a moment ago, as users do.

    Attributes:
        events: all that were sent, by id.
        invalid_records: the records that were sent and are no events.
        dependent_undos: the ids of the undos that were sent after Kafka had acknowledged their
            targets, and so must find them.
    """

    def __init__(self, settings, dataset, seed, rate):
        self.events, self.invalid_records, self.records = {}, set(), 0
        self.dependent_undos, self._acknowledged = set(), 0
        self.flowing, self.lock = threading.Event(), threading.Lock()
        self._settings, self._rate, self._random = settings, rate, random.Random(seed)
        self._blocks = [
            dataset.ids[at : at + _BLOCK_SIZE] for at in range(0, len(dataset.ids), _BLOCK_SIZE)
        ]
        self._temporary_items = deque()
        self._absent, self._keys = [], {}
        self._seen = [{} for _ in self._blocks]
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def pause(self):
        """Return once nothing is being sent."""
        self.flowing.clear()
        with self.lock:
            pass

    def end(self):
        self._ended.set()
        self._thread.join()

    def burst(self, number):
        """Send this many records now."""
        with self.lock, Publisher(self._settings) as publisher:
            self._send(publisher, number)

    def _run(self):
        with Publisher(self._settings) as publisher:
            last, finished, rng = time.monotonic(), 0, random.Random(0)
            while not self._ended.wait(0.1):
                due, last = min(time.monotonic() - last, 1) * self._rate, time.monotonic()
                with suppress(Unavailable), Redis(self._settings, timeout=1) as redis:
                    for at in rng.sample(range(count := len(self._blocks)), min(count, 10)):
                        self._seen[at] = _holders(redis, self._blocks[at])
                    finished = sum(positions.read_offsets(redis).values())
                if self.records > finished + MAX_BACKLOG:
                    due = 5
                with self.lock:
                    if self.flowing.is_set():
                        self._send(publisher, int(due))

    def _send(self, publisher, number):
        topic = self._settings.topic("feedback")
        messages = [Message(topic, *self._record(), []) for _ in range(number)]
        while not self._ended.is_set():
            try:
                publisher.send(messages)
            except Unavailable:
                self._ended.wait(0.2)
            else:
                self.records += number
                self._acknowledged = len(self.events)
                return

    def _record(self):
        """Return the value and key of the next record: a new event, a repeat, or invalid bytes."""
        rng, number = self._random, len(self.events)
        if (chance := rng.random()) < 0.03:
            self.invalid_records.add(value := b"rubbish %d \xff" % len(self.invalid_records))
            return value, rng.randbytes(2)
        if chance < 0.13 and number:
            event = self.events[f"e{rng.randrange(max(number - 30, 0), number)}"]
        else:
            self.events[f"e{number}"] = event = {"id": f"e{number}"} | self._event(number)
            if event["type"] == "undo" and int(event["event"][1:]) < self._acknowledged:
                self.dependent_undos.add(event["id"])
        return json.dumps(event).encode(), self._key(event)

    def _key(self, event):
        """Return a key. Mostly it is that of the event which this one depends on, if any."""
        rng, item = self._random, event.get("item") or event.get("items", [""])[0]
        needed = event.get("event") or (item.startswith("new") and f"e{item[3:]}")
        key = self._keys.get(needed) if rng.random() < 0.9 else None
        self._keys.setdefault(event["id"], key := key or rng.randbytes(2))
        return key

    def _event(self, number):
        rng, subject = self._random, number
        if self._temporary_items and rng.random() < 0.05:
            subject = int(rng.choice(self._temporary_items)[3:])
        block = subject % len(self._blocks)
        seen = self._seen[block]
        versions = {name: cluster.version for name, cluster in seen.items()} or {"none": 1}
        (kind,) = rng.choices([*_EVENT_WEIGHTS], _EVENT_WEIGHTS.values())
        items = rng.sample(self._blocks[block], 2)
        clusters = rng.choices(sorted(versions), k=2)
        # Most adds and removes are of items that stay for a while. The others hit any item.
        if kind == "add" and self._absent:
            items[0] = self._absent.pop()
        elif kind == "add" and len(self._temporary_items) < 20:
            self._temporary_items.append(f"new{number}")
            items[0] = self._temporary_items[-1]
        elif kind == "remove" and self._temporary_items and rng.random() < 0.98:
            items[0] = self._temporary_items.popleft()
        elif kind == "remove":
            self._absent.append(items[0])
        elif subject != number:
            items[0] = f"new{subject}"
        if kind in ("split", "merge") and rng.random() < 0.7:
            return {"type": kind, "items": items}
        return {"type": kind} | {
            "split": {"cluster": clusters[0], "versions": {clusters[0]: versions[clusters[0]]}},
            "merge": {"clusters": clusters, "force": rng.random() < 0.2},
            "move": {"items": items} | ({"to": clusters[0]} if rng.random() < 0.5 else {}),
            "undo": {"event": f"e{max(number - rng.randint(1, rng.choice([5, 50, 500])), 0)}"},
            "add": {"item": items[0], "vector": rng.choice(VECTORS), "place": number % 8 == 0},
            "sync": {
                "items": items[:1],
                "beside": items[1 : 1 + number % 2],
                "corrected": {name: cluster.corrected_in for name, cluster in seen.items()},
            },
            "remove": {"item": items[0]},
            "keep_together": {"cluster": clusters[0]},
            "keep_apart": {"clusters": clusters},
        }[kind]
