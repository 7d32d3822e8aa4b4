"""Measure what the review queue costs among a million items, on a real Redis.

It times building the first queue, and getting the next entry after an answer, also among ten
thousand items. It then times an edit in the worker, and the queue's catching up with that edit.
"""

import time
from dataclasses import replace

import numpy as np

from benchmarks.live import workload
from benchmarks.records import worker_on
from clustermend_worker.client import Client
from tests.servers import RedisServer

TURNS = 40


def timed(work, *arguments, **options):
    """Call `work`, and return its result and the seconds that it took."""
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def main(quick):
    sizes = (1000, 3000) if quick else (10_000, 1_000_000)
    with RedisServer() as redis:
        runs = [load_collection(redis, size) for size in sizes]
        # The sizes take turns, because a machine's speed drifts.
        turns = [[time_next_entry(*run[:2], turn) for run in runs] for turn in range(TURNS)]
        small_ms, large_ms = np.median(turns, axis=0) * 1000
        print(
            f"The next entry after an answer: {large_ms:.1f} ms, "
            f"{large_ms / small_ms:.2f} times that among {sizes[0]:,} (target: at most 3)"
        )
        worker, client, reports = runs[1]
        timings = []
        for batch in np.array_split(np.array([event for event, _, _ in reports[:6000]], object), 6):
            timings.append([timed(worker.apply, [*batch])[1], timed(client.suggest, 1)[1]])
        edit, catching_up = np.median(timings, axis=0) * 1e6 / len(batch)
        print(f"An edit takes a worker {edit:.0f} µs, and a reader {catching_up:.0f} µs to take in")


def load_collection(redis, size):
    """Store a collection and time its first queue. Return a worker, a client and the reports."""
    dataset, reports = workload.collection(size)
    worker, loading = timed(worker_on, redis, replace(dataset, linkage=None), model="adaptive")
    worker.committer.open()
    _, first = timed((client := Client(worker.settings)).suggest, 1)
    print(
        f"{size:,} items: the first queue takes {first:.1f} s, {first / loading:.2f} times as long "
        "as storing them with their tree (target: at most 1)"
    )
    return worker, client, reports


def time_next_entry(worker, client, turn):
    """Answer one entry, and return the seconds that it takes to get the next."""
    entry = client.next_entry("benchmark")
    worker(**entry.yes if turn % 2 else entry.no)
    return timed(client.next_entry, "benchmark")[1]
