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
# Beyond this it sends only a trickle, so that a slow machine is not left with hours of backlog.
MOST_WAITING = 4000
# An event names items of one district of this size. Else merges would make one giant cluster.
_DISTRICT = 24
_SHARES = {"split": 8, "merge": 5, "move": 3, "undo": 2, "add": 2, "remove": 1, "sync": 1}
_SHARES |= {"keep_together": 0.5, "keep_apart": 0.5}


def _holders(redis, items):
    """The clusters that hold these items."""
    keys = read_head(redis).keys
    owners = set(filter(None, redis.call("HMGET", keys.owners, *items)))
    found = redis.call("HMGET", keys.clusters, "", *owners)
    return {cluster.id: cluster for cluster in map(unpack_cluster, filter(None, found))}


class Traffic:
    """Sends from a thread while `flowing` is set, and repeats a send until Kafka has it.

    It names the clusters that it saw a moment ago, as users do.

    Attributes:
        events: all that were sent, by id.
        rubbish: the records that were sent and are no events.
        follows: the ids of the undos whose events Kafka had acknowledged before they were sent.
    """

    def __init__(self, settings, dataset, seed, rate):
        self.events, self.rubbish, self.records = {}, set(), 0
        self.follows, self._acknowledged = set(), 0
        self.flowing, self.lock = threading.Event(), threading.Lock()
        self._settings, self._rate, self._random = settings, rate, random.Random(seed)
        self._districts = [
            dataset.ids[at : at + _DISTRICT] for at in range(0, len(dataset.ids), _DISTRICT)
        ]
        self._guests = deque()
        self._absent, self._keys = [], {}
        self._seen = [{} for _ in self._districts]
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
            last, finished, look = time.monotonic(), 0, random.Random(0)
            while not self._ended.wait(0.1):
                due, last = min(time.monotonic() - last, 1) * self._rate, time.monotonic()
                with suppress(Unavailable), Redis(self._settings, timeout=1) as redis:
                    for at in look.sample(range(count := len(self._districts)), min(count, 10)):
                        self._seen[at] = _holders(redis, self._districts[at])
                    finished = sum(positions.stored(redis).values())
                if self.records > finished + MOST_WAITING:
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
        """A value and a key."""
        pick, number = self._random, len(self.events)
        if (chance := pick.random()) < 0.03:
            self.rubbish.add(value := b"rubbish %d \xff" % len(self.rubbish))
            return value, pick.randbytes(2)
        if chance < 0.13 and number:
            event = self.events[f"e{pick.randrange(max(number - 30, 0), number)}"]
        else:
            self.events[f"e{number}"] = event = {"id": f"e{number}"} | self._event(number)
            if event["type"] == "undo" and int(event["event"][1:]) < self._acknowledged:
                self.follows.add(event["id"])
        return json.dumps(event).encode(), self._key(event)

    def _key(self, event):
        """Mostly that of the event or the new item that it needs, as sensible producers do."""
        pick, item = self._random, event.get("item") or event.get("items", [""])[0]
        needed = event.get("event") or (item.startswith("new") and f"e{item[3:]}")
        key = self._keys.get(needed) if pick.random() < 0.9 else None
        self._keys.setdefault(event["id"], key := key or pick.randbytes(2))
        return key

    def _event(self, number):
        pick, subject = self._random, number
        if self._guests and pick.random() < 0.05:
            subject = int(pick.choice(self._guests)[3:])
        district = subject % len(self._districts)
        seen = self._seen[district]
        versions = {name: cluster.version for name, cluster in seen.items()} or {"none": 1}
        (kind,) = pick.choices([*_SHARES], _SHARES.values())
        items = pick.sample(self._districts[district], 2)
        clusters = pick.choices(sorted(versions), k=2)
        # Most adds and removes are of items that stay for a while. The others hit any item.
        if kind == "add" and self._absent:
            items[0] = self._absent.pop()
        elif kind == "add" and len(self._guests) < 20:
            self._guests.append(f"new{number}")
            items[0] = self._guests[-1]
        elif kind == "remove" and self._guests and pick.random() < 0.98:
            items[0] = self._guests.popleft()
        elif kind == "remove":
            self._absent.append(items[0])
        elif subject != number:
            items[0] = f"new{subject}"
        if kind in ("split", "merge") and pick.random() < 0.7:
            return {"type": kind, "items": items}
        return {"type": kind} | {
            "split": {"cluster": clusters[0], "versions": {clusters[0]: versions[clusters[0]]}},
            "merge": {"clusters": clusters, "force": pick.random() < 0.2},
            "move": {"items": items} | ({"to": clusters[0]} if pick.random() < 0.5 else {}),
            "undo": {"event": f"e{max(number - pick.randint(1, pick.choice([5, 50, 500])), 0)}"},
            "add": {"item": items[0], "vector": pick.choice(VECTORS), "place": number % 8 == 0},
            "sync": {
                "items": items[:1],
                "beside": items[1 : 1 + number % 2],
                "corrected": {name: cluster.corrected_in for name, cluster in seen.items()},
            },
            "remove": {"item": items[0]},
            "keep_together": {"cluster": clusters[0]},
            "keep_apart": {"clusters": clusters},
        }[kind]
