"""Measure memory over a long run, and what a very large cluster demands of Redis and Kafka.

Both parts run a real worker on real servers. Memory is read from the worker's metrics and from
Redis's INFO, and the longest Redis call from its slow log.
"""

import time
from itertools import cycle, islice

import numpy as np

from benchmarks.live import traffic, workload
from clustermend_worker.admin.load import store_dataset
from clustermend_worker.client import Client, Merge, Split
from clustermend_worker.sandbox.embedded import running_worker
from clustermend_worker.store.connection import Redis
from tests.integration.stack import metrics, records
from tests.servers import KafkaServer, RedisServer, settings_for

MB = 1e6


def main(quick):
    items, events, large = (30_000, 10_000, 10_000) if quick else (200_000, 150_000, 100_000)
    with RedisServer() as redis, KafkaServer(fast=True) as kafka:
        for model in ("eta", "adaptive"):
            large_cluster(settings_for(redis, kafka, model=model), large)
        long_run(settings_for(redis, kafka, kafka_session_timeout_ms=30_000), items, events)


def large_cluster(settings, size):
    """Split and merge a large cluster. Print the times, longest Redis call and largest record."""
    dataset, _ = workload.collection(size, sizes=[size // 2, size - size // 2])
    dataset.clusters[:] = ["whole"] * size
    store_dataset(dataset, settings)
    with running_worker(settings), Client(settings) as client, Redis(settings) as redis:
        client.submit(Split(cluster="warm-up"))
        redis.pipeline([["CONFIG", "SET", "slowlog-log-slower-than", 1000], ["SLOWLOG", "RESET"]])
        start = time.perf_counter()
        parts = client.submit(Split(cluster="whole"), timeout=300).clusters
        middle = time.perf_counter()
        joined = client.submit(Merge(clusters=[part.id for part in parts]), timeout=300).clusters
        end = time.perf_counter()
        longest = max([entry[2] for entry in redis.call("SLOWLOG", "GET", 128)], default=0)
        redis.call("FLUSHALL")
    largest = max(len(record.value) for record in records(settings, "changes"))
    print(
        f"{settings.model}: {size:,} items split into {[part.size for part in parts]} in "
        f"{middle - start:.2f} s, merged into {[part.size for part in joined]} in "
        f"{end - middle:.2f} s; longest Redis call {longest / 1000:.0f} ms, "
        f"largest record {largest / 1000:.0f} kB"
    )


def long_run(settings, items, events):
    """Print the memory of the worker and of Redis while faults are repaired and brought back.

    The later part of the run has a short retention, so that expiry should keep memory level.
    """
    dataset, reports = workload.collection(items)
    event_cycle = cycle([report[1] for report in reports] + [report[2] for report in reports])
    with Redis(settings) as redis:
        empty = redis_memory(redis)
        store_dataset(dataset, settings)
        loaded, vector_bytes = redis_memory(redis), 4 * workload.DIMENSIONS
        print(
            f"Redis: {(loaded - empty) / items:.0f} bytes an item, "
            f"{vector_bytes} of them its vector"
        )
        del dataset

        first = traffic.own_topics(settings)
        traffic.enqueue(first, traffic.encoded(islice(event_cycle, events // 10)))
        with running_worker(first):
            traffic.wait_for_results(first, events // 10)
        bytes_per_event = (redis_memory(redis) - loaded) / (events // 10)
        print(
            f"Redis: {bytes_per_event:.0f} bytes an event ({settings.model}) "
            "while nothing has expired"
        )

        days = 20 / 86_400
        retention = {f"{what}_retention_days": days for what in ("event", "history", "retired")}
        settings = traffic.own_topics(settings, **retention)
        traffic.enqueue(settings, traffic.encoded(islice(event_cycle, events)))
        samples = []
        with running_worker(settings) as worker:

            def sample_memory(done):
                if done >= len(samples) * events / 50:
                    resident = metrics(worker)["process_resident_memory_bytes",]
                    samples.append((done, resident / MB, redis_memory(redis) / MB))

            traffic.wait_for_results(settings, events, sample_memory)
            applied = sum(
                v
                for name, v in metrics(worker).items()
                if "applied" in name and name[0] == "events_total"
            )
    done, resident, stored = np.array(samples).T
    checkpoints = events * np.array([0.2, 0.4, 0.6, 0.8, 1])
    print(
        f"Over {events:,} events ({applied:,.0f} applied), with 20 s of retention, at each fifth:"
    )
    for name, series in (("worker", resident), ("Redis", stored)):
        values = np.interp(checkpoints, done, series)
        listed = ", ".join(f"{value:.0f}" for value in values)
        print(f"  {name}: {listed} MB; last / first {values[-1] / values[0]:.2f}")


def redis_memory(redis):
    return int(redis.call("INFO", "memory").decode().partition("used_memory:")[2].split()[0])
