"""What the review queue costs among a million items: at first, for each entry, and the workers."""

import time
from dataclasses import replace

import numpy as np

from benchmarks.live import workload
from benchmarks.records import worker_on
from clustermend_worker.client import Client
from tests.servers import RedisServer

TURNS = 40


def timed(work, *arguments, **options):
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def main(quick):
    sizes = (1000, 3000) if quick else (10_000, 1_000_000)
    with RedisServer() as redis:
        runs = [prepared(redis, size) for size in sizes]
        # By turns, as a machine's speed drifts.
        turns = [[next_entry(*run[:2], turn) for run in runs] for turn in range(TURNS)]
        few, many = np.median(turns, axis=0) * 1000
        print(
            f"The next entry after an answer: {many:.1f} ms, {many / few:.2f} times that among "
            f"{sizes[0]:,} (target: at most 3)"
        )
        worker, client, reports = runs[1]
        rates = []
        for some in np.array_split(np.array([event for event, _, _ in reports[:6000]], object), 6):
            rates.append([timed(worker.apply, [*some])[1], timed(client.suggest, 1)[1]])
        edit, following = np.median(rates, axis=0) * 1e6 / len(some)
        print(f"An edit takes a worker {edit:.0f} µs, and a reader {following:.0f} µs to take in")


def prepared(redis, size):
    dataset, reports = workload.collection(size)
    worker, loading = timed(worker_on, redis, replace(dataset, linkage=None), model="adaptive")
    worker.committer.open()
    _, first = timed((client := Client(worker.settings)).suggest, 1)
    print(
        f"{size:,} items: the first queue takes {first:.1f} s, {first / loading:.2f} times as long "
        "as storing them with their tree (target: at most 1)"
    )
    return worker, client, reports


def next_entry(worker, client, turn):
    entry = client.next_entry("benchmark")
    worker(**entry.yes if turn % 2 else entry.no)
    return timed(client.next_entry, "benchmark")[1]
