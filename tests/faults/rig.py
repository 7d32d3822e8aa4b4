"""A deployment under traffic, for faults to happen to."""

import json
import random
import re
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from clustermend_worker.broker.topic_reader import read_all
from clustermend_worker.broker.topics import Admin
from clustermend_worker.errors import Unavailable
from clustermend_worker.sandbox.children import LOOPBACK, Child, free_port
from clustermend_worker.sandbox.embedded import child_environment
from clustermend_worker.store import outbox, positions
from clustermend_worker.store.connection import Redis
from tests.faults.audit import audit
from tests.faults.traffic import Traffic
from tests.integration.stack import eventually, get, load, toy
from tests.servers import settings_for

OUTGOING = ("changes", "results", "dead-letters")


class Worker(Child):
    """A worker process, with the alterations that `altered_worker` knows."""

    def __init__(self, settings, log, *alterations):
        port = free_port()
        self.url = f"http://{LOOPBACK}:{port}"
        super().__init__(
            "the worker",
            [sys.executable, "-m", "tests.faults.altered_worker", *alterations],
            log=log,
            env=child_environment(settings.model_copy(update={"http_port": port})),
            cwd=Path(__file__).parents[2],
        )

    @property
    def partitions(self):
        """The partitions that the worker last logged as its own."""
        return json.loads(["[]", *re.findall(r'"now": (\[.*?\])', self.log.read_text())][-1])

    def wait_ready(self):
        self.wait_until(lambda: get(self, "/readyz")[0] == 200, 90)


@contextmanager
def running_workers(settings, folder, number, *alterations):
    """Start `number` workers, and yield them once each has partitions of its own."""
    with ExitStack() as stack:
        logs = (folder / f"worker-{n}" for n in range(number))
        workers = [stack.enter_context(Worker(settings, log, *alterations)) for log in logs]

        def settled():
            shares = [len(worker.partitions) for worker in workers]
            return all(shares) and sum(shares) == settings.kafka_partitions

        eventually(settled)
        for worker in workers:
            worker.wait_ready()
        yield workers


class Rig:
    """Three workers on six partitions. `redis` and `kafka` are for the faults to act on."""

    def __init__(
        self, redis, kafka, *, seed=0, items=120, rate=150, workers=3, altered=(), **changes
    ):
        self.redis, self.kafka, self.random = redis, kafka, random.Random(seed)
        defaults = {"model": "eta", "kafka_partitions": 6, "outbox_takeover_seconds": 1.5}
        self.settings = settings_for(redis, kafka, **defaults | changes)
        self.dataset = load(self.settings, toy(items, dimensions=4, seed=seed))
        self.admin, self.store = Admin(self.settings), Redis(self.settings, timeout=3)
        self.admin.ensure_topics()
        self.traffic = Traffic(self.settings, self.dataset, seed, rate)
        self._scratch, self._serial = tempfile.TemporaryDirectory(), count()
        self.folder = Path(self._scratch.name)
        self._published, self._read = defaultdict(list), defaultdict(dict)
        self._all_workers_ever = []
        self.workers = [self.start_worker(*altered) for _ in range(workers)]

    def __enter__(self):
        try:
            for worker in self.workers:
                worker.wait_ready()
            self.traffic.flowing.set()
            self.progress()
        except BaseException as error:
            self.__exit__(type(error))
            raise
        return self

    def __exit__(self, failure, *_):
        self.traffic.end()
        for worker in self._all_workers_ever:
            worker.kill()
            if failure:
                print(worker.log.name, *worker.log.read_text().splitlines()[-12:], sep="\n")
        self.admin.close()
        self.store.close()
        self._scratch.cleanup()

    def start_worker(self, *alterations):
        """Start a worker. Every second one uses librdkafka, so each fault meets both clients."""
        log = self.folder / f"worker-{(number := next(self._serial))}"
        publisher = {"kafka_publisher": "librdkafka"} if number % 2 else {}
        self._all_workers_ever.append(
            Worker(self.settings.model_copy(update=publisher), log, *alterations)
        )
        return self._all_workers_ever[-1]

    def replace(self, worker):
        self.workers[self.workers.index(worker)] = self.start_worker()

    def logged(self, text):
        """Count a text in the logs of all workers, including the dead ones."""
        return sum(worker.log.read_text().count(text) for worker in self._all_workers_ever)

    def progress(self, records=20):
        """Wait until a further `records` feedback records have been committed."""

        def total():
            with suppress(Unavailable):
                return sum(positions.read_offsets(self.store).values()) + 1

        start = eventually(total)
        eventually(lambda: (total() or 0) > start + records, 120)

    def wait_for_every_partition(self):
        """Wait until every partition has finished a record that was sent from now on."""

        def ask(question):
            with suppress(Unavailable):
                return question(self.admin.ensure_topics("feedback")["feedback"])

        def passed():
            time.sleep(0.3)
            done = ask(self.admin.committed) or {}
            return all(p in done and done[p].offset > held.stop for p, held in extent.items())

        extent = eventually(lambda: ask(self.admin.offset_ranges), 120)
        eventually(passed, 180)

    def drain(self):
        """Stop the traffic, and wait until all of it is finished and published."""

        def idle():
            time.sleep(0.2)
            with suppress(Unavailable):
                lag = self.admin.lag(self.admin.ensure_topics("feedback")["feedback"])
                return not any(lag.values()) and not outbox.read_entries(self.store)[0]

        self.traffic.pause()
        eventually(idle, 180)

    def collect_published(self):
        """Keep what the outgoing topics have gained, before one is deleted or gets partitions."""
        for channel, topic in self.admin.ensure_topics(*OUTGOING).items():
            for record in read_all(self.settings, self.admin, topic, dict(self._read[topic.id])):
                self._published[channel].append(record)
                self._read[topic.id][record.partition] = record.offset + 1

    def audit(self):
        """Stop the traffic, and return what an audit of the whole run finds."""
        self.drain()
        for worker in self.workers:
            worker.wait_ready()
        self.collect_published()
        return audit(self.settings, self.dataset, self.traffic, self._published)


def run_faults(rig, *faults_to_inject, between=20):
    """Inject the faults one after another, and assert that every guarantee has held."""
    with rig:
        for fault in faults_to_inject:
            print(f"{time.strftime('%X')} {fault.__name__}", flush=True)
            fault(rig)
            rig.progress(between)
        found = rig.audit()
        assert found.broken == [], found.broken
        assert found.edits > found.events / 10
        assert not rig.logged('"defect"')
        return found
