"""What every test server can do: start, crash, stop and come back on its port and folder."""

import os
import shutil
import signal
import tempfile
import weakref
from pathlib import Path

from clustermend_worker.sandbox.children import free_port


class Missing(Exception):
    """This machine lacks a program that the server needs."""


def lacking(what):
    """End the test for want of a program: a failure in CI, a skip elsewhere."""
    import pytest

    (pytest.fail if os.environ.get("CI") else pytest.skip)(str(what))


def require(program):
    """End the test, as `lacking` does, unless a program is on the PATH."""
    if not shutil.which(program):
        lacking(f"{program} is not on the PATH")


class Server:
    """A subclass gives `_spawn()`, which returns a Child, and `_answers()`."""

    def __init__(self, folder=None, port=None):
        self.port = port or free_port()
        self.child = None
        self.folder = Path(folder or tempfile.mkdtemp(prefix="clustermend-test-"))
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log = self.folder / "server.log"
        self._tidy = None if folder else weakref.finalize(self, shutil.rmtree, self.folder, True)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.close()

    @property
    def running(self):
        return self.child is not None and self.child.running

    def launch(self):
        if not self.running:
            self.child = self._spawn()

    def start(self, timeout=120):
        """Start it unless it runs, and wait until it answers."""
        self.launch()
        try:
            self.child.wait_until(self._answers, timeout)
        except BaseException:
            self.kill()
            raise
        return self

    def kill(self):
        """A crash: SIGKILL."""
        if self.child:
            self.child.kill()

    def stop(self):
        """A clean shutdown: SIGTERM."""
        if self.child:
            self.child.stop()

    def restart(self):
        """Crash, and come back with whatever reached the disk."""
        self.kill()
        return self.start()

    def pause(self):
        """Freeze it: connections stay open and get no answer."""
        self.child.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.child.process.send_signal(signal.SIGCONT)

    def close(self):
        """Kill it, and remove its folder unless the caller gave one."""
        self.kill()
        if self._tidy:
            self._tidy()
