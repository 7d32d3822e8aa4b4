"""Samples of the states that the usual ones lack: other trees, a lagging index, a halt, and so on.

Each also holds what the release that wrote it made of undoing every edit, newest first.
"""

import time
from dataclasses import replace
from unittest.mock import patch

import msgspec
from scipy import sparse

from benchmarks.records import dataset_of
from clustermend import linkage
from clustermend.data.similarity import prepare
from clustermend_worker.admin.rebuild.weights import relearn_weights
from clustermend_worker.client import Client
from clustermend_worker.features.text import TextEmbedder
from clustermend_worker.queries.opened import OpenCollection
from clustermend_worker.review.queue import ReviewQueue
from clustermend_worker.store import hints, owners, retention, waits
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import BEHIND, read_head
from clustermend_worker.store.transaction import Transaction
from clustermend_worker.wire.decoding import decode
from tests.formats.dumps import connect, dump, read_back
from tests.integration.shops import noted_shops
from tests.integration.stack import load, toy

_TRACE = [("traceparent", b"00-" + b"1" * 32 + b"-" + b"2" * 16 + b"-00")]
_FLIPS = "merge", "split", "merge"
TRADES = ("bakery bread", "garage tyres", "bookshop novels", "dentist teeth", "florist roses")


def busy(server):
    """Text, a robust tree and no truth, dumped with work left in the item index and the outbox."""
    worker = connect(server, "busy", tree="robust")
    texts = [f"{TRADES[(n + 3) // 6]} branch{n}" for n in range(24)]
    embedder, vectors = TextEmbedder.fit(texts, "word")
    clusters = [f"k{n // 6}" for n in range(24)]  # So that new ids need another prefix.
    dataset = replace(toy(24), clusters=clusters, truth=None, texts=texts)
    dataset = replace(dataset, similarity=prepare(vectors), embedder=embedder.to_bytes())
    load(worker.settings, dataset)
    worker(id="expired-1", type="move", items=["i23"])
    worker(id="expired-2", type="move", items=["i23"], to="k3")
    expire_everything(worker.settings)
    for name, event in {
        "rejected": {"type": "split", "cluster": "nowhere"},
        "update-1": {"type": "add", "item": "i22", "text": "florist tulips"},
        "update-2": {"type": "add", "item": "i22", "text": "florist lilies"},
        "split": {"type": "split", "cluster": "k0"},
        **{f"apart-{n}": {"type": "split", "items": ["i18", f"i{n}"]} for n in (0, 3, 6, 12)},
    }.items():
        worker(id=name, **event)
    worker.redis.call("HINCRBY", worker.redis.keys.head, "barriers", 1)
    with patch.object(owners, "MAX_ENTRIES_PER_COMMIT", 2):
        worker.commit(_traced({"id": "large", "type": "move", "items": ["i6", "i7", "i8"]}))
    worker.commit(
        _traced(
            {"id": "wave-1", "type": "move", "items": ["i12"], "to": "k1"},
            {"id": "wave-2", "type": "move", "items": ["i13"], "to": "k1"},
        )
    )
    return worker


def bare(server):
    """A tree of the user's own, and no features."""
    worker, dataset = connect(server, "bare", model="eta"), toy(24)
    load(worker.settings, replace(dataset, similarity=None, linkage=linkage(dataset.similarity)))
    _repair(worker)
    return worker


def treeless(server):
    """Sparse vectors compared by dot product, and local trees."""
    worker, dataset = connect(server, "treeless", model="threshold", tree="local"), toy(24)
    vectors = sparse.csr_array(dataset.similarity.data.clip(min=0))
    load(worker.settings, replace(dataset, similarity=prepare(vectors, "dot"), measure="dot"))
    _repair(worker)
    return worker


def points(server):
    """Vectors compared by distance."""
    worker, dataset = connect(server, "points", model="eta"), toy(24)
    similarity = prepare(dataset.similarity.data * 5, "euclidean")
    load(worker.settings, replace(dataset, similarity=similarity, measure="euclidean"))
    _repair(worker)
    return worker


def halted(server):
    """Workers have found that Redis lost edits, and nobody has caught up yet."""
    worker = connect(server, "halted")
    load(worker.settings, toy(24))
    _repair(worker)
    worker.redis.call("HSET", worker.redis.keys.head, "state", BEHIND)
    return worker


def disputed(server):
    """A second load, with decisions of every kind, and the temporary keys of running workers."""
    worker = connect(server, "disputed")
    load(worker.settings, toy(24))
    load(worker.settings, toy(24), replace=True)
    worker(id="expired-1", type="add", item="gone", vector=[1] * 8)
    worker(id="expired-2", type="remove", item="gone")
    expire_everything(worker.settings)
    for name, event in {
        "apart": {"type": "keep_apart", "clusters": ["c2", "c3"], "actor": "ann"},
        "whole": {"type": "keep_together", "cluster": "c3"},
        **{f"flip-{n}": {"type": kind, "items": ["i0", "i1"]} for n, kind in enumerate(_FLIPS)},
        "join": {"type": "merge", "clusters": ["c1", "c2"], "force": True},
        "guest": {"type": "add", "item": "guest", "vector": [1] * 8},
        "no guest": {"type": "undo", "event": "guest"},
        "erase": {"type": "remove", "item": "i5"},
    }.items():
        worker(id=name, **event)
    data = {"type": "move", "items": ["i4"], "to": "c3"}
    worker(specversion="1.0", id="cloud", source="/support", data=data)
    waits.announce(worker.redis, "p0", waits.Wait(offset=3, timestamp=1, awaited={1: 4}))
    worker.redis.pipeline(worker.committer.attempts.marking_commands({"p0": 3}, alone=True))
    worker.redis.call("ZADD", worker.redis.keys.published, 5, "changes:id:0")
    return worker


def synced(server):
    """Fields, a sync with new features, and a placed item."""
    worker = connect(server, "synced")
    rows = [{"id": f"i{n}", "cluster": f"c{n // 3}", "trade": TRADES[n // 3]} for n in range(12)]
    load(worker.settings, dataset_of(rows[:11], "trade"))
    worker(id="out", type="move", items=["i0"])
    worker(id="back", type="move", items=["i0"], to="c0")
    worker(id="apart", type="split", items=["i7", "i9"])
    rows[3]["cluster"] = "c2"
    tonight = [row | {"town": "Hull"} for row in rows if row["id"] != "i7"]
    worker.sync(dataset_of(tonight, "trade", fields="town"), new_features=True, remove_missing=True)
    worker(id="placed", type="add", item="n", fields={"trade": "bakery rolls"}, place=True)
    return worker


def taught(server):
    """Weights of fields and terms that were learnt."""
    worker = connect(server, "taught")
    load(worker.settings, dataset_of(noted_shops()[:90], "name,note"))
    worker.apply({"type": "merge", "items": [f"i{n}", f"i{n + 1}"]} for n in range(0, 75, 3))
    assert relearn_weights(worker.settings, "auto", lambda *_: None).learnt.is_better
    return worker


def reviewed(server):
    """Held reports, and a queue that has learnt, with a doubt, a claim and a skipped entry."""
    worker = connect(server, "reviewed", place_threshold=0.5)
    load(worker.settings, toy(48))
    report = {"type": "split", "cluster": "c7", "review": True, "actor": "ann", "comment": "two"}
    worker(specversion="1.0", id="held", source="/support", data=report)
    with Client(worker.settings) as client:
        worker(id="yes", **client.suggest(2)[1].yes)
        between = toy(48).similarity.data[[0, 5]].sum(axis=0).tolist()
        worker(id="doubt", type="add", item="n", vector=between, place=True)
        client.skip(client.next_entry("bob"))
        worker(id="later", type="split", cluster="c6")
        hints.append(transaction := Transaction(), read_head(worker.redis).keys, [("sync", 0, 9)])
        transaction.run(worker.redis)
        ReviewQueue(OpenCollection(worker.redis)).work_ahead(1)
    return worker


BUILDERS = (busy, bare, treeless, points, halted, disputed, synced, taught, reviewed)


def sample(server, builder):
    worker = builder(server)
    found = {"read_back": read_back(worker), "commands": dump(worker)}
    found["unpublished"] = [record.value for record in worker.unpublished()]
    return found if builder is halted else found | {"undone": undo_everything(worker)}


def undo_everything(worker):
    """Undo the whole history, and return the members and the pure flag of each cluster."""
    with Client(worker.settings) as client:
        entries = client.history()
    undone = {entry.undoes for entry in entries}
    events = [e.event for e in entries if e.undoes is None and e.event not in undone]
    results = worker.apply([{"type": "undo", "event": event} for event in events])
    assert {result.status for result in results} == {"applied"}, results
    return {name: [sorted(c.items), c.pure] for name, c in worker.clusters().items()}


def _repair(worker):
    worker(id="split-0", type="split", cluster="c0")
    worker(id="split-1", type="split", cluster="c1")
    worker(id="merge", type="merge", items=["i5", "i6"])
    worker(id="of-a-pure-cluster", type="move", items=["i6"])


def _traced(*events):
    return [decode(msgspec.json.encode(event), _TRACE) for event in events]


def expire_everything(settings):
    """Expire all event ids, history and retired clusters, as if their retention had passed."""
    brief = dict.fromkeys((f"{n}_retention_days" for n in ("event", "history", "retired")), 1e-9)
    time.sleep(0.01)
    with Redis(settings.model_copy(update=brief)) as redis:
        assert retention.expire(redis, read_head(redis))
