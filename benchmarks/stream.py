"""The running service beside a bare Kafka loop: throughput, latency and contention."""

import gc
import random
from contextlib import ExitStack
from itertools import islice

import numpy as np

from benchmarks.live import traffic, workload
from benchmarks.live.bare import bare_loop
from clustermend_worker.admin.load import store_dataset
from clustermend_worker.sandbox.embedded import running_worker
from tests.integration.stack import metrics
from tests.servers import KafkaServer, RedisServer, settings_for

TARGETS = {
    "eta": {"kafka-python": 0.45, "librdkafka": 0.75},
    "adaptive": {"kafka-python": 0.27, "librdkafka": 0.5},
}
ROUNDS = 5


def main(quick):
    items, events, batch_size = (50_000, 1200, 40) if quick else (1_000_000, 30_000, 500)
    dataset, reports = workload.collection(items)
    supply = iter(reports)

    def take(number):
        return traffic.encoded(event for event, _, _ in islice(supply, number))

    with RedisServer() as redis, KafkaServer(fast=True) as kafka:
        settings = settings_for(
            redis, kafka, kafka_partitions=6, kafka_session_timeout_ms=30_000, batch_size=batch_size
        )
        head = store_dataset(dataset, settings)
        print(
            f"{items:,} items in {head.count('clusters'):,} clusters; batches of {batch_size}; "
            f"{redis.flavour}, fsync always"
        )
        del dataset
        gc.freeze()  # Or collections here would hold up the sender, and count as latency.
        drain(settings, take(events // 3), model="eta")  # The broker's JVM warms up.
        rates = {
            model: compare_throughput(settings, lambda: take(events // 7), model)
            for model in TARGETS
        }
        plain = drain(settings, take(events // 10), model="eta", batch_size=1)
        plain = traffic.worker_rate(plain)
        print(
            f"one event at a time: {plain:,.0f} edits/s; "
            f"eta is {rates['eta'] / plain:.1f} times that (target: at least 5)"
        )
        for model in TARGETS:
            rounds = [take(events // 20) for _ in range(ROUNDS)]
            compare_latency(settings, rounds, model, rates[model] / 10)
        hot = list(islice(supply, events // 10))
        for workers, contended in ((1, False), (3, False), (3, True)):
            feedback = about(hot, events // 4) if contended else take(events // 4)
            share_work(settings, redis, feedback, workers, "contended" * contended or "independent")


def drain(settings, feedback, **changes):
    """Let a worker go through a backlog. Returns the settings that name its topics."""
    settings = traffic.own_topics(settings, **changes)
    traffic.enqueue(settings, feedback)
    with running_worker(settings):
        traffic.wait_for_results(settings, len(feedback))
    return settings


def compare_throughput(settings, feedback, model):
    """Each publisher and the bare loop by turns, as a machine's speed drifts.

    Returns the default publisher's rate.
    """
    rates, limits = {publisher: [] for publisher in TARGETS[model]}, []
    for _ in range(ROUNDS):
        for publisher, own in rates.items():
            ours = drain(settings, events := feedback(), model=model, kafka_publisher=publisher)
            own.append(traffic.worker_rate(ours))
            if len(limits) < len(own):
                limits.append(run_bare(settings, events, traffic.output_of(ours, events)))
    for publisher, own in rates.items():
        low, middle, high = np.percentile(np.divide(own, limits), [0, 50, 100])
        print(
            f"{model}, {publisher}: {np.median(own):,.0f} edits/s; bare loop "
            f"{np.median(limits):,.0f}; median ratio {middle:.2f}, from {low:.2f} to {high:.2f} "
            f"(target: at least {TARGETS[model][publisher]})"
        )
    return np.median(rates["kafka-python"])


def run_bare(settings, feedback, output):
    settings = traffic.own_topics(settings)
    traffic.enqueue(settings, feedback)
    with bare_loop(settings, output):
        traffic.wait_for_results(settings, len(feedback))
    return traffic.bare_rate(settings)


def compare_latency(settings, rounds, model, rate):
    turns = []
    for feedback in rounds:
        ours, bare = traffic.own_topics(settings, model=model), traffic.own_topics(settings)
        with running_worker(ours):
            seconds = traffic.latencies(ours, feedback, rate)
        with bare_loop(bare, traffic.output_of(ours, feedback)):
            limit = traffic.latencies(bare, feedback, rate)
        turns.append(1000 * np.percentile([seconds, limit], [50, 99], 1))
    (median, bare_median), (tail, bare_tail) = np.median(turns, axis=0)
    low, middle, high = np.percentile([np.divide(*tails) for _, tails in turns], [0, 50, 100])
    print(
        f"{model} at {rate:,.0f} events/s: median {median:.1f} ms, p99 {tail:.1f} ms; bare loop "
        f"{bare_median:.1f} and {bare_tail:.1f}; median p99 ratio {middle:.2f}, "
        f"from {low:.2f} to {high:.2f} (target: at most 3)"
    )


def about(reports, number):
    """Reports on the same few clusters, in any partition, that repair and break them by turns."""
    pick = random.Random(0)
    events = traffic.encoded(pick.choice(reports)[pick.randint(1, 2)] for _ in range(number))
    return [(None, value) for _, value in events]


def share_work(settings, redis, feedback, workers, kind):
    settings = traffic.own_topics(settings, model="eta")
    with ExitStack() as stack:
        running = [stack.enter_context(running_worker(settings)) for _ in range(workers)]
        traffic.wait_for_members(settings, workers)
        processes = [child.process.pid for child in (*running, redis.child)]
        before = np.array(list(map(traffic.cpu_seconds, processes)))
        traffic.enqueue(settings, feedback)
        traffic.wait_for_results(settings, len(feedback))
        *cpu, redis_cpu = (list(map(traffic.cpu_seconds, processes)) - before) * 1e6
        seen = [metrics(worker) for worker in running]
    edits = [sum(m["events_total", "applied", t] for t in ("split", "merge")) for m in seen]
    conflicts, commits = (sum(m[(n,)] for m in seen) for n in ("conflicts_total", "commits_total"))
    each = ", ".join(f"{spent / max(done, 1):.0f}" for spent, done in zip(cpu, edits, strict=True))
    print(
        f"{workers} worker(s), {kind} reports: CPU an edit {each} µs, Redis "
        f"{redis_cpu / sum(edits):.0f} µs; "
        f"{conflicts / (conflicts + commits):.0%} of commits lost a race"
    )
