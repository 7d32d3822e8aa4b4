"""One item's edits on a large cluster beside those on small ones, and who waits for them."""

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

SMALL, TURNS, BACKLOG = 100, 3, 20_000


def main(quick):
    size, each = (12_000, 100) if quick else (90_000, 500)
    with store_server() as redis, KafkaServer(fast=True) as kafka:
        for model in ("eta", "adaptive"):
            # Among so many partitions, "large" and "aside" are keys of different ones.
            settings = settings_for(
                redis, kafka, model=model, kafka_partitions=2, kafka_session_timeout_ms=30_000
            )
            victims = loaded(settings, size, 2 * TURNS * each)
            with running_worker(settings), Client(settings) as client:
                splits(client, model, size)
                streams(settings, model, victims, each)
                waiting(client, model)


def loaded(settings, size, spare):
    """A large cluster of two things, and small ones. Gives `spare` members of each sort."""
    sizes = [size // 3, size - size // 3] + [SMALL] * (4 * spare // SMALL)
    dataset, _ = workload.collection(sum(sizes), sizes=sizes)
    names = [f"s{int(name[1:]) // 2}" for name in dataset.clusters]
    names = [{"s0": "large", "s1": "large", "s2": "aside"}.get(name, name) for name in names]
    store_dataset(replace(dataset, clusters=names), settings)
    members = defaultdict(list)
    for item, name in zip(dataset.ids, names, strict=True):
        members[name].append((item, name))
    large, _ = members.pop("large"), members.pop("aside")
    return {
        "small": [pair for own in members.values() for pair in own[: SMALL // 2]][:spare],
        "large": large[:: size // spare][:spare],
    }


def seconds_for(client, event):
    start = time.perf_counter()
    result = client.submit(event)
    return result, time.perf_counter() - start


def splits(client, model, size):
    def seconds():
        result, took = seconds_for(client, Split(cluster="large"))
        client.submit(Undo(event=result.id))
        time.sleep(2)  # The worker writes the owners of the items that moved.
        return took

    before = min(seconds() for _ in range(TURNS))
    client.submit(add("large"))
    after = min(seconds() for _ in range(TURNS))
    print(
        f"{model}: a split of {size:,} items takes {before:.2f} s, and with a new item "
        f"{after / before:.2f} times that (target: at most 2)"
    )


def add(cluster):
    vector = np.random.default_rng(0).normal(size=workload.DIMENSIONS).round(3).tolist()
    return Add(item=f"new-{time.monotonic_ns()}", cluster=cluster, vector=vector)


def streams(settings, model, victims, each):
    kinds = {
        "add": lambda item, home: {"item": f"by-{item}", "cluster": home, "vector": vector},
        "remove": lambda item, home: {"item": item},
        "move": lambda item, home: {"items": [item]},
    }
    vector, sent = add("").vector, len(records(settings, "results"))
    for kind, turn, (sort, spare) in product(kinds, range(TURNS), victims.items()):
        start = (turn + TURNS * (kind == "move")) * each
        events = [
            {"id": f"{kind} {sort} {turn} {n}", "type": kind} | kinds[kind](*pair)
            for n, pair in enumerate(spare[start : start + each])
        ]
        traffic.enqueue(settings, [(b"large", json.dumps(event).encode()) for event in events])
        traffic.wait_for_results(settings, sent := sent + each)
    # From the start of a stream's first batch to the publishing of its last result.
    times = defaultdict(list)
    for record in traffic.applied(settings):
        stream = json.loads(record.value)["id"].rpartition(" ")[0]
        times[stream] += [1000 * traffic.batch_time(record), record.timestamp]
    for kind in kinds:
        small, large = (
            np.median([np.ptp(times[f"{kind} {sort} {turn}"]) for turn in range(TURNS)]) / each
            for sort in victims
        )
        print(
            f"{model}: {kind} {large:.2f} ms, on small clusters {small:.2f} ms; "
            f"rate {small / large:.2f} (target: at least 0.2)"
        )


def waiting(client, model):
    def small_edit():
        time.sleep(random.uniform(0.1, 0.4))  # A fixed pause would fall in step with the batches.
        return seconds_for(client, add("aside"))[1]

    idle = np.median([small_edit() for _ in range(9)])
    alone = np.median([seconds_for(client, add("large"))[1] for _ in range(9)])
    events = ({"type": "add", "cluster": "large", "item": f"late-{n}"} for n in range(BACKLOG))
    vector, done = add("").vector, len(traffic.applied(client.settings))
    traffic.enqueue(client.settings, traffic.encoded(e | {"vector": vector} for e in events))
    traffic.wait_for_results(client.settings, done + 1)
    wait = np.median([small_edit() for _ in range(15)]) - idle
    assert len(traffic.applied(client.settings)) < done + BACKLOG, "the adds were over too soon"
    print(
        f"{model}: a small edit takes {idle:.3f} s. Behind {BACKLOG:,} large adds it waits "
        f"{wait:.3f} s, {wait / alone:.1f} times what one of them takes alone (target: at most 1)"
    )
