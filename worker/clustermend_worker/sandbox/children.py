"""Child processes that cannot outlive this one, and loopback ports for them."""

import random
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self

from clustermend_worker.errors import Unavailable

LOOPBACK = "127.0.0.1"

# Below the range that the system gives to outgoing connections, so that none of those takes the
# port of a server that is restarting.
_PORTS = range(20_000, 32_000)
_handed_out: set[int] = set()


def is_free(port: int) -> bool:
    """Whether a server could listen on this loopback port now."""
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        return False
    return True


def free_port() -> int:
    """A loopback port that is free, and that this process has not been given before."""
    for port in random.SystemRandom().sample(_PORTS, 200):
        if port not in _handed_out and is_free(port):
            _handed_out.add(port)
            return port
    raise Unavailable("the loopback interface", "found no port to listen on")


class Child:
    """A running command. Its output is added to the file `log`, or without one shares ours.

    The child has a session of its own, so Ctrl-C reaches only us and we choose the order of
    stopping. A guard process waits on a pipe from us and kills the child if we die first.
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
            self._guard = subprocess.Popen(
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
        """Whether it has not exited yet."""
        if self.process.poll() is None:
            return True
        self._dismiss_guard()
        return False

    def check(self) -> None:
        """Raise Unavailable, with the end of the log, if it has exited."""
        if not self.running:
            raise self._failure(f"it exited with status {self.process.returncode}")

    def wait_until(self, ready: Callable[[], bool], timeout: float) -> None:
        """Return once `ready()`. Raise Unavailable if the child exits or the time runs out."""
        deadline = time.monotonic() + timeout
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise self._failure(f"it was not ready after {timeout:g} s")
            time.sleep(0.02)
        self.check()

    def stop(self, grace: float = 30) -> int:
        """Send SIGTERM, and SIGKILL after `grace` seconds. Returns the exit status."""
        try:
            self.process.terminate()
            self.process.wait(grace)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self.kill()
        return self.process.returncode

    def kill(self) -> None:
        """Send SIGKILL and wait for the end."""
        self.process.kill()
        self._dismiss_guard()
        self.process.wait()

    def _dismiss_guard(self) -> None:
        # Once the child is gone its process id may come to mean another process.
        if self._guard.returncode is None:
            self._guard.kill()
            self._guard.communicate()

    def _failure(self, cause: str) -> Unavailable:
        if self.log and (lines := self.log.read_text("utf-8", "replace").splitlines()[-15:]):
            cause += ". Its log ends:\n" + "\n".join(f"  {line}" for line in lines)
        return Unavailable(self.name, cause)
