"""Measure the running service's throughput, latency and contention, on real Redis and Kafka.

Workers apply reports to a synthetic collection. Throughput and latency are compared with those of a
bare Kafka loop, which moves the same records and edits nothing. Contention is measured by letting
three workers edit the same clusters.

`python -m benchmarks.stream --against COMMIT` compares this checkout's worker with that of another
commit instead.
"""

import argparse
import gc
import random
import signal
from contextlib import ExitStack
from itertools import islice

import numpy as np

from benchmarks.live import commits, traffic, workload
from benchmarks.live.bare import bare_loop
from clustermend_worker.admin.load import store_dataset
from clustermend_worker.sandbox.embedded import running_worker
from tests.integration.stack import metrics
from tests.servers import KafkaServer, RedisServer, freeze, settings_for

# The lowest acceptable throughput as a share of the bare loop's, by model and publisher.
TARGETS = {
    "eta": {"kafka-python": 0.45, "librdkafka": 0.75},
    "adaptive": {"kafka-python": 0.27, "librdkafka": 0.5},
}
ROUNDS = 5
# The number of turns of a comparison with commits. It is even, so both orders are equally common.
COMMIT_TURNS = 6


def sizes(quick):
    """Return the number of items, the number of events that scales each run, and the batch size."""
    return (50_000, 1200, 40) if quick else (1_000_000, 30_000, 500)


def stream_settings(redis, kafka, batch_size):
    """Return the settings for a new collection on these servers."""
    return settings_for(
        redis, kafka, kafka_partitions=6, kafka_session_timeout_ms=30_000, batch_size=batch_size
    )


def main(quick):
    items, events, batch_size = sizes(quick)
    dataset, reports = workload.collection(items)
    supply = iter(reports)

    def take(number):
        return traffic.encoded(event for event, _, _ in islice(supply, number))

    with RedisServer() as redis, KafkaServer(fast=True) as kafka:
        settings = stream_settings(redis, kafka, batch_size)
        head = store_dataset(dataset, settings)
        print(
            f"{items:,} items in {head.count('clusters'):,} clusters; batches of {batch_size}; "
            f"{redis.flavour}, fsync always"
        )
        del dataset
        # Garbage collections in this process would delay the sender, and count as latency.
        gc.freeze()
        drain(settings, take(events // 3), model="eta")  # The broker's JVM warms up.
        rates = {
            model: compare_throughput(settings, lambda: take(events // 7), model)
            for model in TARGETS
        }
        unbatched = drain(settings, take(events // 10), model="eta", batch_size=1)
        unbatched = traffic.worker_rate(unbatched)
        print(
            f"one event at a time: {unbatched:,.0f} edits/s; "
            f"eta is {rates['eta'] / unbatched:.1f} times that (target: at least 5)"
        )
        for model in TARGETS:
            rounds = [take(events // 20) for _ in range(ROUNDS)]
            compare_latency(settings, rounds, model, rates[model] / 10)
        contended_reports = list(islice(supply, events // 10))
        for workers, contended in ((1, False), (3, False), (3, True)):
            feedback = (
                contending_feedback(contended_reports, events // 4)
                if contended
                else take(events // 4)
            )
            measure_contention(
                settings, redis, feedback, workers, "contended" if contended else "independent"
            )


def drain(settings, feedback, **changes):
    """Let a worker process a backlog, and return the settings that name the run's topics."""
    settings = traffic.own_topics(settings, **changes)
    traffic.enqueue(settings, feedback)
    with running_worker(settings):
        traffic.wait_for_results(settings, len(feedback))
    return settings


def compare_throughput(settings, next_feedback, model):
    """Print the throughput with each publisher, and return that with the default publisher.

    The publishers and the bare loop run by turns, because a machine's speed drifts. `next_feedback`
    returns new events for each run.
    """
    rates, bare_rates = {publisher: [] for publisher in TARGETS[model]}, []
    for _ in range(ROUNDS):
        for publisher, worker_rates in rates.items():
            run_settings = drain(
                settings, events := next_feedback(), model=model, kafka_publisher=publisher
            )
            worker_rates.append(traffic.worker_rate(run_settings))
            if len(bare_rates) < len(worker_rates):
                bare_rates.append(
                    run_bare(settings, events, traffic.output_of(run_settings, events))
                )
    for publisher, worker_rates in rates.items():
        low, middle, high = np.percentile(np.divide(worker_rates, bare_rates), [0, 50, 100])
        print(
            f"{model}, {publisher}: {np.median(worker_rates):,.0f} edits/s; bare loop "
            f"{np.median(bare_rates):,.0f}; median ratio {middle:.2f}, "
            f"from {low:.2f} to {high:.2f} (target: at least {TARGETS[model][publisher]})"
        )
    return np.median(rates["kafka-python"])


def run_bare(settings, feedback, output):
    """Let the bare loop process a backlog, and return its events a second."""
    settings = traffic.own_topics(settings)
    traffic.enqueue(settings, feedback)
    with bare_loop(settings, output):
        traffic.wait_for_results(settings, len(feedback))
    return traffic.bare_rate(settings)


def compare_latency(settings, rounds, model, rate):
    """Print the median and p99 latency of the worker and the bare loop, which run by turns."""
    turns = []
    for feedback in rounds:
        ours, bare = traffic.own_topics(settings, model=model), traffic.own_topics(settings)
        with running_worker(ours):
            seconds = traffic.latencies(ours, feedback, rate)
        with bare_loop(bare, traffic.output_of(ours, feedback)):
            bare_seconds = traffic.latencies(bare, feedback, rate)
        turns.append(1000 * np.percentile([seconds, bare_seconds], [50, 99], 1))
    (median, bare_median), (p99, bare_p99) = np.median(turns, axis=0)
    low, middle, high = np.percentile([np.divide(*p99s) for _, p99s in turns], [0, 50, 100])
    print(
        f"{model} at {rate:,.0f} events/s: median {median:.1f} ms, p99 {p99:.1f} ms; bare loop "
        f"{bare_median:.1f} and {bare_p99:.1f}; median p99 ratio {middle:.2f}, "
        f"from {low:.2f} to {high:.2f} (target: at most 3)"
    )


def contending_feedback(reports, number):
    """Return events that repair and break the same few clusters at random.

    They have no key, so that they go to any partition and the workers' commits conflict.
    """
    pick = random.Random(0)
    events = traffic.encoded(pick.choice(reports)[pick.randint(1, 2)] for _ in range(number))
    return [(None, value) for _, value in events]


def measure_contention(settings, redis, feedback, workers, kind):
    """Print the CPU time for each edit, and the share of commits that lost a race."""
    settings = traffic.own_topics(settings, model="eta")
    with ExitStack() as stack:
        running = [stack.enter_context(running_worker(settings)) for _ in range(workers)]
        traffic.wait_for_members(settings, workers)
        processes = [child.process.pid for child in (*running, redis.child)]
        before = np.array(list(map(traffic.cpu_seconds, processes)))
        traffic.enqueue(settings, feedback)
        traffic.wait_for_results(settings, len(feedback))
        *cpu, redis_cpu = (list(map(traffic.cpu_seconds, processes)) - before) * 1e6
        worker_metrics = [metrics(worker) for worker in running]
    edits = [
        sum(m["events_total", "applied", t] for t in ("split", "merge")) for m in worker_metrics
    ]
    conflicts, commits = (
        sum(m[(n,)] for m in worker_metrics) for n in ("conflicts_total", "commits_total")
    )
    per_worker = ", ".join(
        f"{spent / max(done, 1):.0f}" for spent, done in zip(cpu, edits, strict=True)
    )
    print(
        f"{workers} worker(s), {kind} reports: CPU an edit {per_worker} µs, Redis "
        f"{redis_cpu / sum(edits):.0f} µs; "
        f"{conflicts / (conflicts + commits):.0%} of commits lost a race"
    )


def compare_commits(names, quick):
    """Print the throughput and CPU time of this checkout's worker and of each named commit's.

    Each version of the code edits its own copy of one collection, on the same servers. In a turn,
    all versions get the same reports. The order is reversed after each turn, because a machine's
    speed drifts.
    """
    items, events, batch_size = sizes(quick)
    with ExitStack() as stack:
        roots = [commits.CHECKOUT, *(stack.enter_context(commits.exported(n)) for n in names)]
        redis = stack.enter_context(RedisServer())
        kafka = stack.enter_context(KafkaServer(fast=True))
        dataset, reports = workload.collection(items)
        copies = {root: stream_settings(redis, kafka, batch_size) for root in roots}
        for settings in copies.values():
            store_dataset(dataset, settings)
        del dataset
        gc.freeze()
        print(f"{items:,} items; batches of {batch_size}; {redis.flavour}, fsync always")
        supply = (event for event, _, _ in reports)

        def run_turn(order, model):
            feedback = traffic.encoded(islice(supply, events // 4))
            return {root: rate_and_cpu(root, copies[root], feedback, model) for root in order}

        run_turn(roots, "eta")  # The broker's JVM warms up.
        for model in TARGETS:
            orders = [roots[::-1] if turn % 2 else roots for turn in range(COMMIT_TURNS)]
            turns = [run_turn(order, model) for order in orders]
            ours, *others = (np.array([turn[root] for turn in turns]) for root in roots)
            for name, theirs in zip(names, others, strict=True):
                print(f"{model}, this checkout against {name}:")
                print_ratio("edits/s", ours[:, 0], theirs[:, 0])
                print_ratio("µs of the worker's CPU an edit", ours[:, 1], theirs[:, 1])


def rate_and_cpu(root, settings, feedback, model):
    """Run the worker under `root` on a backlog. Return edits a second, and µs of CPU an edit.

    The first twentieth of the feedback warms the worker up, so neither figure includes its start.
    """
    settings = traffic.own_topics(settings, model=model)
    warm_up = len(feedback) // 20
    traffic.enqueue(settings, feedback[:warm_up])
    with commits.children_importing(root), running_worker(settings) as worker:
        traffic.wait_for_results(settings, warm_up)
        # The worker is paused while the backlog is sent, so that the sender does not set its pace.
        freeze(worker.process)
        try:
            traffic.enqueue(settings, feedback[warm_up:])
            before = traffic.cpu_seconds(worker.process.pid)
        finally:
            worker.process.send_signal(signal.SIGCONT)
        traffic.wait_for_results(settings, len(feedback))
        cpu = traffic.cpu_seconds(worker.process.pid) - before
    # A worker that refused reports would do less work, and seem faster.
    if (applied := len(traffic.applied(settings))) != len(feedback):
        raise RuntimeError(f"the worker in {root} applied {applied} of {len(feedback)} reports")
    return traffic.worker_rate(settings), 1e6 * cpu / (len(feedback) - warm_up)


def print_ratio(unit, ours, theirs):
    """Print the medians of two series of turns, and the median and range of the turns' ratios."""
    low, middle, high = np.percentile(ours / theirs, [0, 50, 100])
    print(
        f"  {np.median(ours):,.0f} against {np.median(theirs):,.0f} {unit}; "
        f"median ratio {middle:.2f}, from {low:.2f} to {high:.2f}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stream", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    parser.add_argument(
        "--against",
        action="append",
        metavar="COMMIT",
        help="run this commit's worker by turns with this checkout's; may be repeated. This "
        "checkout loads the collection, so the commit must have the same stored format.",
    )
    args = parser.parse_args()
    if args.against:
        compare_commits(args.against, args.quick)
    else:
        main(args.quick)
