"""Measure edits of a single item in a very large cluster, with a real worker and servers.

Adds, removes and moves are timed in the large cluster and in small ones. The benchmark also
measures how much a new item slows a split, and how long a small edit waits behind large ones.
"""

import json
import random
import time
from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.live import traffic, workload
from clustermend_worker.admin.load import store_dataset
from clustermend_worker.client import Add, Client, Split, Undo
from clustermend_worker.sandbox.embedded import running_worker
from tests.integration.stack import records
from tests.servers import KafkaServer, settings_for, store_server

SMALL_SIZE, TURNS, BACKLOG = 100, 3, 20_000


def main(quick):
    size, stream_length = (12_000, 100) if quick else (90_000, 500)
    with store_server() as redis, KafkaServer(fast=True) as kafka:
        for model in ("eta", "adaptive"):
            # With two partitions, the keys "large" and "aside" go to different ones.
            settings = settings_for(
                redis, kafka, model=model, kafka_partitions=2, kafka_session_timeout_ms=30_000
            )
            spare_members = load_collection(settings, size, 2 * TURNS * stream_length)
            with running_worker(settings), Client(settings) as client:
                time_splits(client, model, size)
                time_item_edits(settings, model, spare_members, stream_length)
                time_waiting(client, model)


def load_collection(settings, size, spare):
    """Store one large cluster that holds two true clusters, and many small clusters.

    Return `spare` (item, cluster) pairs to edit under "large", and as many under "small".
    """
    sizes = [size // 3, size - size // 3] + [SMALL_SIZE] * (4 * spare // SMALL_SIZE)
    dataset, _ = workload.collection(sum(sizes), sizes=sizes)
    names = [f"s{int(name[1:]) // 2}" for name in dataset.clusters]
    names = [{"s0": "large", "s1": "large", "s2": "aside"}.get(name, name) for name in names]
    store_dataset(replace(dataset, clusters=names), settings)
    members = defaultdict(list)
    for item, name in zip(dataset.ids, names, strict=True):
        members[name].append((item, name))
    large, _ = members.pop("large"), members.pop("aside")
    return {
        "small": [pair for pairs in members.values() for pair in pairs[: SMALL_SIZE // 2]][:spare],
        "large": large[:: size // spare][:spare],
    }


def timed_submit(client, event):
    start = time.perf_counter()
    result = client.submit(event)
    return result, time.perf_counter() - start


def time_splits(client, model, size):
    """Print the time of a split of the large cluster, before and after an item is added."""

    def seconds():
        result, took = timed_submit(client, Split(cluster="large"))
        client.submit(Undo(event=result.id))
        time.sleep(2)  # The worker writes the owners of the items that moved.
        return took

    before = min(seconds() for _ in range(TURNS))
    client.submit(new_add_event("large"))
    after = min(seconds() for _ in range(TURNS))
    print(
        f"{model}: a split of {size:,} items takes {before:.2f} s, and with a new item "
        f"{after / before:.2f} times that (target: at most 2)"
    )


def new_add_event(cluster):
    vector = np.random.default_rng(0).normal(size=workload.DIMENSIONS).round(3).tolist()
    return Add(item=f"new-{time.monotonic_ns()}", cluster=cluster, vector=vector)


def time_item_edits(settings, model, spare_members, stream_length):
    """Print the time of an add, a remove and a move, in the large cluster and in small ones."""
    kinds = {
        "add": lambda item, cluster: {"item": f"by-{item}", "cluster": cluster, "vector": vector},
        "remove": lambda item, cluster: {"item": item},
        "move": lambda item, cluster: {"items": [item]},
    }
    vector, sent = new_add_event("").vector, len(records(settings, "results"))
    for kind, turn, (size_class, spare) in product(kinds, range(TURNS), spare_members.items()):
        # Moves take the second half of the spare members, because the first half has been removed.
        start = (turn + TURNS if kind == "move" else turn) * stream_length
        events = [
            {"id": f"{kind} {size_class} {turn} {n}", "type": kind} | kinds[kind](*pair)
            for n, pair in enumerate(spare[start : start + stream_length])
        ]
        traffic.enqueue(settings, [(b"large", json.dumps(event).encode()) for event in events])
        traffic.wait_for_results(settings, sent := sent + stream_length)
    # A stream lasts from the start of its first batch until its last result is published.
    times = defaultdict(list)
    for record in traffic.applied(settings):
        stream = json.loads(record.value)["id"].rpartition(" ")[0]
        times[stream] += [1000 * traffic.batch_time(record), record.timestamp]
    for kind in kinds:
        small, large = (
            np.median([np.ptp(times[f"{kind} {size_class} {turn}"]) for turn in range(TURNS)])
            / stream_length
            for size_class in spare_members
        )
        print(
            f"{model}: {kind} {large:.2f} ms, on small clusters {small:.2f} ms; "
            f"rate {small / large:.2f} (target: at least 0.2)"
        )


def time_waiting(client, model):
    """Print how long a small edit waits behind a backlog of adds to the large cluster."""

    def small_edit():
        time.sleep(random.uniform(0.1, 0.4))  # A fixed pause would fall in step with the batches.
        return timed_submit(client, new_add_event("aside"))[1]

    idle = np.median([small_edit() for _ in range(9)])
    alone = np.median([timed_submit(client, new_add_event("large"))[1] for _ in range(9)])
    events = ({"type": "add", "cluster": "large", "item": f"late-{n}"} for n in range(BACKLOG))
    vector, done = new_add_event("").vector, len(traffic.applied(client.settings))
    traffic.enqueue(client.settings, traffic.encoded(e | {"vector": vector} for e in events))
    traffic.wait_for_results(client.settings, done + 1)
    wait = np.median([small_edit() for _ in range(15)]) - idle
    assert len(traffic.applied(client.settings)) < done + BACKLOG, "the adds were over too soon"
    print(
        f"{model}: a small edit takes {idle:.3f} s. Behind {BACKLOG:,} large adds it waits "
        f"{wait:.3f} s, {wait / alone:.1f} times what one of them takes alone (target: at most 1)"
    )
