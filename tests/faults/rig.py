"""A deployment under traffic, for faults to happen to."""

import random
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from itertools import count
from pathlib import Path

from clustermend_worker.broker.tail import read_all
from clustermend_worker.broker.topics import Admin
from clustermend_worker.problems import Unavailable
from clustermend_worker.sandbox.children import LOOPBACK, Child, free_port
from clustermend_worker.sandbox.embedded import environment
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
            env=environment(settings.model_copy(update={"http_port": port})),
            cwd=Path(__file__).parents[2],
        )

    def wait_ready(self):
        self.wait_until(lambda: get(self, "/readyz")[0] == 200, 90)


class Rig:
    """Three workers on six partitions. `redis` and `kafka` are for the faults to act on."""

    def __init__(self, redis, kafka, *, seed=0, rate=150, workers=3, altered=(), **changes):
        self.redis, self.kafka, self.random = redis, kafka, random.Random(seed)
        defaults = {"model": "eta", "kafka_partitions": 6, "outbox_takeover_seconds": 1.5}
        self.settings = settings_for(redis, kafka, **defaults | changes)
        self.dataset = load(self.settings, toy(120, dimensions=4, seed=seed))
        self.admin, self.store = Admin(self.settings), Redis(self.settings, timeout=3)
        self.admin.ensure()
        self.traffic = Traffic(self.settings, self.dataset, seed, rate)
        self._logs, self._serial = tempfile.TemporaryDirectory(), count()
        self._published, self._read = defaultdict(list), defaultdict(dict)
        self._everyone = []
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
        for worker in self._everyone:
            worker.kill()
            if failure:
                print(worker.log.name, *worker.log.read_text().splitlines()[-12:], sep="\n")
        self.admin.close()
        self.store.close()
        self._logs.cleanup()

    def start_worker(self, *alterations):
        log = Path(self._logs.name) / f"worker-{next(self._serial)}"
        self._everyone.append(Worker(self.settings, log, *alterations))
        return self._everyone[-1]

    def replace(self, worker):
        self.workers[self.workers.index(worker)] = self.start_worker()

    def logged(self, text):
        return sum(worker.log.read_text().count(text) for worker in self._everyone)

    def progress(self):
        """Wait until more events have been committed."""

        def total():
            with suppress(Unavailable):
                return sum(positions.stored(self.store).values()) + 1

        start = eventually(total)
        eventually(lambda: (total() or 0) > start + 20, 90)

    def drain(self):
        """Stop the traffic, and wait until all of it is finished and published."""

        def idle():
            time.sleep(0.2)
            with suppress(Unavailable):
                lag = self.admin.lag(self.admin.ensure("feedback")["feedback"])
                return not any(lag.values()) and not outbox.waiting(self.store)[0]

        self.traffic.pause()
        eventually(idle, 180)

    def harvest(self):
        """Keep what the outgoing topics have gained, before one is deleted or gets partitions."""
        for channel, topic in self.admin.ensure(*OUTGOING).items():
            for record in read_all(self.settings, self.admin, topic, dict(self._read[topic.id])):
                self._published[channel].append(record)
                self._read[topic.id][record.partition] = record.offset + 1

    def audit(self):
        self.drain()
        for worker in self.workers:
            worker.wait_ready()
        self.harvest()
        return audit(self.settings, self.dataset, self.traffic, self._published)
