"""A Dask scheduler with workers, each a process of its own."""

import socket
import sys

from clustermend_worker.sandbox.children import LOOPBACK, Child, free_port
from tests.servers.server import Server

_NO_DASHBOARD = "--no-dashboard", "--host", LOOPBACK, "--dashboard-address", f"{LOOPBACK}:0"


class DaskCluster(Server):
    def __init__(self, workers=2):
        super().__init__()
        self.address = f"tcp://{LOOPBACK}:{self.port}"
        self.workers, self._wanted = [], workers

    def start(self, timeout=120):
        super().start(timeout)
        for number in range(self._wanted):
            command = self._dask("worker", self.address, "--no-nanny", "--nthreads", 1)
            command += ["--worker-port", str(free_port()), "--local-directory", self.folder]
            log = self.folder / f"worker-{number}.log"
            self.workers.append(Child("a Dask worker", command, log=log))
        for worker in self.workers:
            worker.wait_until(lambda w=worker: "Registered to" in w.log.read_text(), timeout)
        return self

    def close(self):
        for worker in self.workers:
            worker.kill()
        super().close()

    def _dask(self, *arguments):
        return [sys.executable, "-m", "dask", *map(str, arguments), *_NO_DASHBOARD]

    def _spawn(self):
        return Child("Dask", self._dask("scheduler", "--port", self.port), log=self.log)

    def _is_ready(self):
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, self.port)) == 0
