"""What the tests do to a deployment: load, run commands, and read topics and metrics."""

import json
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import closing, contextmanager
from tempfile import TemporaryFile
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import numpy as np
from kafka.errors import KafkaError
from prometheus_client.parser import text_string_to_metric_families

from clustermend.data.similarity import prepare
from clustermend_worker.admin.check import find_faults
from clustermend_worker.admin.load import store_dataset
from clustermend_worker.broker.connection import open_admin, open_producer
from clustermend_worker.broker.producers import Message
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.broker.topic_reader import read_all
from clustermend_worker.broker.topics import Admin
from clustermend_worker.client import Client
from clustermend_worker.errors import Unavailable
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.sandbox import children
from clustermend_worker.sandbox.embedded import child_environment
from clustermend_worker.store.connection import Redis


def toy(items=60, per_cluster=6, dimensions=8, seed=0):
    """Return items i0, i1, ... in clusters c0, c1, ..., each of which mixes two true clusters."""
    random = np.random.default_rng(seed)
    truth = (np.arange(items) + per_cluster // 2) // per_cluster
    centres = random.normal(size=(truth.max() + 1, dimensions))
    vectors = centres[truth] + random.normal(scale=0.15, size=(items, dimensions))
    return Dataset(
        ids=[f"i{n}" for n in range(items)],
        clusters=[f"c{n // per_cluster}" for n in range(items)],
        truth=[f"t{label}" for label in truth],
        texts=None,
        similarity=prepare(vectors),
    )


def load(settings, dataset=None, **options):
    """Store a data set, by default `toy()`, and return it."""
    dataset = dataset or toy()
    store_dataset(dataset, settings, **options)
    return dataset


def command(settings, *arguments, status=0, input=None, cwd=None, text=True):
    """Run `clustermend`, assert that it exits with `status`, and return the finished process.

    Its input and output are text, or with `text=False` bytes.
    """
    line = [sys.executable, "-m", "clustermend_worker", *map(str, arguments)]
    mode = "w+" if text else "w+b"
    with TemporaryFile(mode) as stdin, TemporaryFile(mode) as out, TemporaryFile(mode) as errors:
        if input:
            stdin.write(input)
            stdin.seek(0)
        # Under pytest this Popen forks, as it does for every Child. See tests/servers/forking.py.
        process = children.subprocess.Popen(
            line, stdin=stdin, stdout=out, stderr=errors, env=child_environment(settings), cwd=cwd
        )
        try:
            process.wait(200)
        finally:
            process.kill()
        out.seek(0)
        errors.seek(0)
        done = subprocess.CompletedProcess(line, process.returncode, out.read(), errors.read())
    assert done.returncode == status, f"exit status {done.returncode}: {done.stdout}{done.stderr}"
    return done


def produce(settings, values, key=None, headers=()):
    """Put records in the feedback topic: bytes as they are, a dict as JSON."""
    with Admin(settings) as admin, Publisher(settings) as publisher:
        topic = admin.ensure_topics("feedback")["feedback"].name
        encoded = (json.dumps(v).encode() if isinstance(v, dict) else v for v in values)
        publisher.send(Message(topic, value, key, list(headers)) for value in encoded)


@contextmanager
def sender(settings):
    """Yield `send(partition, *events)`, which returns once Kafka has acknowledged them."""
    with Admin(settings) as admin:
        topic = admin.ensure_topics()["feedback"].name

    def send(partition, *events, **more):
        values = (json.dumps(event).encode() for event in events)
        futures = [producer.send(topic, value, partition=partition, **more) for value in values]
        producer.flush()
        assert all(future.succeeded() for future in futures)

    with closing(open_producer(settings)) as producer:
        yield send


def administer(settings, request, *arguments, **options):
    """Call a method of kafka-python's admin client, as an operator's own tool would.

    A broker refuses for a moment after a topic or a leader has changed, so this tries again.
    """
    deadline = time.monotonic() + 30
    while True:
        try:
            with closing(open_admin(settings)) as admin:
                return getattr(admin, request)(*arguments, **options)
        except (KafkaError, Unavailable):
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)


def wait_for_outcomes(settings, count, seconds=60):
    """Wait until `count` events have a result. Return each one's reason, or else status, by id."""

    def found():
        results = [r for r in values(settings, "results") if r["status"] != "duplicate"]
        by_id = {result["id"]: result["reason"] or result["status"] for result in results}
        return len(by_id) >= count and by_id

    return eventually(found, seconds)


def records(settings, channel):
    """Return all records in one of the collection's topics."""
    with Admin(settings) as admin:
        return list(read_all(settings, admin, admin.ensure_topics(channel)[channel]))


def values(settings, channel):
    """Return the decoded JSON of all records in one of the collection's topics."""
    return [json.loads(record.value) for record in records(settings, channel)]


def stored(settings):
    """Return the members of each live cluster, as the client reads them from Redis."""
    with Client(settings) as client:
        return {cluster.id: set(cluster.items) for cluster in client.clusters()}


def faults(settings):
    """Return the inconsistencies that `clustermend check` would list."""
    with Redis(settings) as redis:
        return find_faults(redis)[1]


def replay_changes(dataset, changes):
    """Return the members of each live cluster, as a consumer of the changes topic computes them.

    This also asserts the topic's guarantee: a repeated record equals the first one, and a cluster's
    versions first appear in order.
    """
    members, seen = defaultdict(set), {}
    for item, cluster in zip(dataset.ids, dataset.clusters, strict=True):
        members[cluster].add(item)
    versions = dict.fromkeys(members, 1)
    for change in changes:
        if change["id"] in seen:
            assert change == seen[change["id"]], "a repeat differs"
            continue
        seen[change["id"]], name, part = change, change["cluster"], change.get("part", 1)
        assert change["version"] == versions.get(name, 0) + (part == 1), f"out of order: {change}"
        versions[name] = change["version"]
        members[name] = members[name] - set(change["removed"]) | set(change["added"])
        if part == change.get("parts", 1):
            assert len(members[name]) == change["size"], f"wrong size: {change}"
    return {name: items for name, items in members.items() if items}


def get(worker, route):
    """Return the status and text of a GET request. The status is None if nothing answers."""
    try:
        with build_opener(ProxyHandler({})).open(worker.url + route, timeout=10) as response:
            return response.status, response.read().decode()
    except HTTPError as error:
        return error.code, error.read().decode()
    except OSError as error:
        return None, str(error)


def metrics(worker):
    """Return a process's metrics, by (name without the prefix, *label values by label name)."""
    return {
        (s.name.removeprefix("clustermend_"), *(v for _, v in sorted(s.labels.items()))): s.value
        for family in text_string_to_metric_families(get(worker, "/metrics")[1])
        for s in family.samples
    }


def eventually(condition, seconds=60):
    """Wait until `condition()` is true, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.05)
    return value
