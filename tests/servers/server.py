"""What every test server can do: start, crash, stop and come back on its port and folder."""

import os
import shutil
import signal
import tempfile
import time
import weakref
from pathlib import Path

import psutil

from clustermend_worker.sandbox.children import free_port


class Missing(Exception):
    """This machine lacks a program that the server needs."""


def skip_or_fail(what):
    """End a test that lacks a program or a file. The test fails in CI, and is skipped elsewhere."""
    import pytest

    (pytest.fail if os.environ.get("CI") else pytest.skip)(str(what))


def require(program):
    """Skip or fail the test unless a program is on the PATH."""
    if not shutil.which(program):
        skip_or_fail(f"{program} is not on the PATH")


def is_frozen(process):
    """Return whether a process has been stopped by a signal."""
    return psutil.Process(process.pid).status() == psutil.STATUS_STOPPED


def freeze(process):
    """Stop a process with SIGSTOP, and wait until it has stopped.

    The signal takes effect only when the main thread next runs. On a busy machine, the other
    threads can answer a request before then.
    """
    process.send_signal(signal.SIGSTOP)
    while process.poll() is None and not is_frozen(process):
        time.sleep(0.001)


class Server:
    """A server process. A subclass defines `_spawn()`, which returns a Child, and `_is_ready()`."""

    def __init__(self, folder=None, port=None):
        self.port = port or free_port()
        self.child = None
        self.folder = Path(folder or tempfile.mkdtemp(prefix="clustermend-test-"))
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log = self.folder / "server.log"
        self._remove_folder = (
            None if folder else weakref.finalize(self, shutil.rmtree, self.folder, True)
        )

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.close()

    @property
    def running(self):
        return self.child is not None and self.child.running

    def launch(self):
        """Start the process unless it runs, and do not wait for it."""
        if not self.running:
            self.child = self._spawn()

    def start(self, timeout=120):
        """Start the server unless it runs, and wait until it answers."""
        self.launch()
        try:
            self.child.wait_until(self._is_ready, timeout)
        except BaseException:
            self.kill()
            raise
        return self

    def kill(self):
        """Crash the server with SIGKILL."""
        if self.child:
            self.child.kill()

    def stop(self):
        """Shut the server down cleanly with SIGTERM."""
        if self.child:
            self.child.stop()

    def restart(self):
        """Crash, and come back with whatever reached the disk."""
        self.kill()
        return self.start()

    def pause(self):
        """Freeze the server: connections stay open and get no answer."""
        freeze(self.child.process)

    def resume(self):
        self.child.process.send_signal(signal.SIGCONT)

    def close(self):
        """Kill the server, and remove its folder unless the caller gave one."""
        self.kill()
        if self._remove_folder:
            self._remove_folder()
