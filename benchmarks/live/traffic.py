"""Sending feedback to a worker or to the bare loop, and timing the records that come out."""

import json
import multiprocessing
import os
import time
from collections import defaultdict
from datetime import datetime
from itertools import count
from pathlib import Path

import numpy as np

from clustermend_worker.broker.producers import Message
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.broker.topic_reader import TopicReader
from clustermend_worker.broker.topics import Admin
from clustermend_worker.settings import CHANNELS
from tests.integration.stack import eventually, records

_runs, _events = count(), count()


def own_topics(settings, **changes):
    """Create new topics. Return settings for the same collection, with them and a new group."""
    name = f"{settings.collection}.run{next(_runs)}"
    topics = {f"{channel.replace('-', '_')}_topic": f"{name}.{channel}" for channel in CHANNELS}
    settings = settings.model_copy(update=topics | {"kafka_group_id": name} | changes)
    with Admin(settings) as admin:
        admin.ensure_topics()
    return settings


def encoded(events):
    """Give each event an id, and return the Kafka key and value of each."""
    return [
        (
            str(event.get("cluster") or (event.get("clusters") or event["items"])[0]).encode(),
            json.dumps({"id": f"report-{next(_events)}"} | event).encode(),
        )
        for event in events
    ]


def enqueue(settings, feedback):
    """Write (key, value) pairs to the feedback topic."""
    with Publisher(settings) as publisher:
        for at in range(0, len(feedback), 10_000):
            chunk = feedback[at : at + 10_000]
            publisher.send(Message(settings.topic("feedback"), v, key, []) for key, v in chunk)


def wait_for_results(settings, number, on_poll=lambda done: None):
    """Wait until the results topic has `number` records.

    Only offsets are read, so that waiting takes almost no CPU from the processes being measured.
    `on_poll` is called after each poll with the number of results so far.
    """
    with Admin(settings) as admin:
        topic = admin.existing_topics("results")["results"]

        def finished():
            time.sleep(0.2)
            on_poll(done := sum(offsets.stop for offsets in admin.offset_ranges(topic).values()))
            return done >= number

        eventually(finished, 3600)


def wait_for_members(settings, number):
    """Wait until the consumer group has `number` workers."""
    with Admin(settings) as admin:
        eventually(lambda: admin.count_workers() == number)
    time.sleep(1)  # The last worker to join needs time to get its partitions.


def worker_rate(settings):
    """Return the worker's throughput in applied edits a second."""
    return per_second([*map(batch_time, applied(settings))])


def batch_time(result):
    """Return the time in seconds at which the worker began to edit this result's batch."""
    return datetime.fromisoformat(dict(result.headers)["ce_time"].decode()).timestamp()


def bare_rate(settings):
    """Return the bare loop's throughput. It stamps each record with the start of its batch."""
    return per_second([record.timestamp / 1000 for record in applied(settings)])


def applied(settings):
    """Return the records of the results topic whose status is "applied"."""
    return [r for r in records(settings, "results") if json.loads(r.value)["status"] == "applied"]


def per_second(batch_times):
    """Return the events a second, given the time at which each event's batch began.

    The rate is taken from the start of one batch to the start of another, so that it covers every
    step of every batch that it counts. The first tenth of the run is a warm-up, and is left out.
    """
    times = np.sort(batch_times)
    starts = np.unique(times[times > times[len(times) // 10]])
    if len(starts) < 4:
        raise ValueError("too few batches for a rate: use more events, or a smaller batch_size")
    return np.count_nonzero((times >= starts[0]) & (times < starts[-1])) / (starts[-1] - starts[0])


def output_of(settings, feedback):
    """Return, for each feedback value, the change and result records that the worker published."""
    by_id = defaultdict(list)
    for channel, field in (("changes", "cause"), ("results", "id")):
        for r in records(settings, channel):
            by_id[json.loads(r.value)[field]].append((channel, r.value, r.key, r.headers))
    return {value: by_id[json.loads(value)["id"]] for _, value in feedback}


def latencies(settings, feedback, rate):
    """Send feedback at random times, at `rate` events a second, and return the latencies.

    An event's latency is the seconds from sending it until its first change arrives. The first
    fifth of the events is a warm-up, and is left out.
    """
    context = multiprocessing.get_context("spawn")
    pipe, child_pipe = context.Pipe()
    receiver = context.Process(
        target=_receive, args=[settings, len(feedback), child_pipe], daemon=True
    )
    receiver.start()
    pipe.recv()
    sent = {}
    with Publisher(settings) as publisher:
        publisher.connect()
        due = (
            time.monotonic()
            + np.random.default_rng(0).exponential(1 / rate, len(feedback)).cumsum()
        )
        at = 0
        while at < len(feedback):
            time.sleep(max(due[at] - time.monotonic(), 0))
            now = time.monotonic()
            due_events = feedback[at : max(int(due.searchsorted(now)), at + 1)]
            publisher.send(Message(settings.topic("feedback"), v, key, []) for key, v in due_events)
            sent |= {json.loads(value)["id"]: now for _, value in due_events}
            at += len(due_events)
    arrived = pipe.recv()
    receiver.join()
    return np.array([arrived[name] - when for name, when in sent.items()][len(sent) // 5 :])


def _receive(settings, number, pipe):
    """Note when the first change of each of `number` events arrives, and send the times back."""
    with Admin(settings) as admin:
        topic = admin.existing_topics("changes")["changes"]
    arrived = {}
    with TopicReader(settings, topic, {}) as tail:
        tail.poll(1)
        pipe.send("ready")
        while len(arrived) < number:
            polled, now = tail.poll(1), time.monotonic()
            for record in polled:
                arrived.setdefault(json.loads(record.value)["cause"], now)
    pipe.send(arrived)


def cpu_seconds(pid):
    """Return a process's user plus system CPU time. This works only on Linux."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
