"""Child processes that cannot outlive their parent, and free loopback ports for them."""

import random
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self

from clustermend_worker.errors import Unavailable

LOOPBACK = "127.0.0.1"

# These ports lie below the range that the system gives to outgoing connections, so that no
# connection takes the port of a server that is restarting.
_PORTS = range(20_000, 32_000)
_handed_out: set[int] = set()

# How much of the end of its log is shown when a child fails.
_LOG_TAIL_LINES = 15


def is_port_free(port: int) -> bool:
    """Return whether a server could listen on this loopback port now."""
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        return False
    return True


def free_port() -> int:
    """Return a free loopback port that this function has not returned before."""
    for port in random.SystemRandom().sample(_PORTS, 200):
        if port not in _handed_out and is_port_free(port):
            _handed_out.add(port)
            return port
    raise Unavailable("the loopback interface", "found no port to listen on")


class Child:
    """A child process, which starts at once and is stopped at the end of its `with` block.

    The child runs in a session of its own, so Ctrl-C reaches only the parent, which then chooses
    the order in which its children stop. A small watchdog process reads a pipe from the parent. If
    the parent dies, the pipe closes and the watchdog kills the child.

    Args:
        name: what error messages call the child.
        log: a file to which its output is appended. Without one, it shares the parent's output.
    """

    def __init__(
        self,
        name: str,
        command: Sequence[str | Path],
        *,
        log: Path | None = None,
        env: Mapping[str, str] | None = None,
        cwd: Path | None = None,
    ) -> None:
        self.name = name
        self.log = log
        output = log.open("ab") if log else None
        try:
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=env,
                cwd=cwd,
                start_new_session=True,
            )
        finally:
            if output:
                output.close()
        try:
            self._watchdog = subprocess.Popen(
                ["/bin/sh", "-c", f"read _ || kill -9 {self.process.pid}"],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        except BaseException:
            self.process.kill()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def running(self) -> bool:
        """Whether the child has not exited yet."""
        if self.process.poll() is None:
            return True
        self._stop_watchdog()
        return False

    def check(self) -> None:
        """Raise Unavailable, with the end of the log, if the child has exited."""
        if not self.running:
            raise self._failure(f"it exited with status {self.process.returncode}")

    def wait_until(self, ready: Callable[[], bool], timeout: float) -> None:
        """Wait until `ready()` is true. Raise Unavailable if the child exits or time runs out."""
        deadline = time.monotonic() + timeout
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise self._failure(f"it was not ready after {timeout:g} s")
            time.sleep(0.02)
        self.check()

    def stop(self, grace: float = 30) -> int:
        """Send SIGTERM, and SIGKILL after `grace` seconds. Return the exit status."""
        try:
            self.process.terminate()
            self.process.wait(grace)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self.kill()
        return self.process.returncode

    def kill(self) -> None:
        """Send SIGKILL, and wait until the child has exited."""
        self.process.kill()
        self._stop_watchdog()
        self.process.wait()

    def _stop_watchdog(self) -> None:
        """End the watchdog, because a dead child's process id may be given to another process."""
        if self._watchdog.returncode is None:
            self._watchdog.kill()
            self._watchdog.communicate()

    def _failure(self, cause: str) -> Unavailable:
        """Build the error for a child that failed, with the end of its log."""
        lines = self.log.read_text("utf-8", "replace").splitlines() if self.log else []
        if lines:
            tail = "\n".join(f"  {line}" for line in lines[-_LOG_TAIL_LINES:])
            cause += f". Its log ends:\n{tail}"
        return Unavailable(self.name, cause)
