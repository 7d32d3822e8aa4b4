"""Starts clustermend's processes by forking one that has already imported everything.

The tests start some hundreds of workers and commands, and each would spend over a second on
imports. A forked one is still a real process, with its own id, environment, output, signals and
exit status. TEST_FORK=no starts a new interpreter each time, for a test that measures memory or
imports. The tests of `demo`, `up`, the chart's pods and the installation always do so.
"""

import gc
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from importlib import import_module
from pathlib import Path

_FORKABLE_MODULES = ("clustermend_worker", "tests.faults.altered_worker")
_LAZY_IMPORTS = ("confluent_kafka", "scipy.cluster.hierarchy", "sklearn.feature_extraction.text")
# An interpreter reads variables with these prefixes when it starts, so a fork cannot change them.
_STARTUP_VARIABLES = ("PYTHON", "LANG", "LC_", "OPENBLAS_", "OMP_")


class ForkServer:
    """The test process's end of a server that forks. The server starts when it is first needed."""

    def __init__(self):
        self._lock = threading.Lock()
        self._process = self._socket = None
        self._environment = dict(os.environ)

    def popen(self, command, *, stdin, stdout, stderr, env=None, cwd=None, **options):
        """Start a process like `subprocess.Popen`, by forking if the command allows that."""
        streams = stdin, stdout, stderr
        words = [str(word) for word in command if word != "-P"]
        if not self._can_fork(words, env, streams):
            return subprocess.Popen(
                command, stdin=stdin, stdout=stdout, stderr=stderr, env=env, cwd=cwd, **options
            )
        ours, theirs = socket.socketpair()
        with self._lock, theirs, Path(os.devnull).open("r+b") as null:
            files = [theirs, *(null if s == subprocess.DEVNULL else s for s in streams)]
            socket.send_fds(self._connect(), [b"."], [file.fileno() for file in files])
        request = {"arguments": words[2:], "env": env, "cwd": str(cwd or Path.cwd())}
        ours.sendall(json.dumps(request).encode() + b"\n")
        return ForkedProcess(ours, command)

    def close(self):
        if self._process:
            self._socket.close()
            self._process.wait()

    def _can_fork(self, words, env, streams):
        def at_startup(variables):
            return {k: v for k, v in variables.items() if k.startswith(_STARTUP_VARIABLES)}

        return (
            sys.platform == "linux"
            and os.environ.get("TEST_FORK") != "no"
            and words[:2] == [sys.executable, "-m"]
            and words[2] in _FORKABLE_MODULES
            and not {"demo", "up"} & set(words[3:4])
            and env is not None
            and at_startup(env) == at_startup(self._environment)
            and not any(stream in (None, subprocess.PIPE) for stream in streams)
        )

    def _connect(self):
        if self._process is None:
            self._socket, theirs = socket.socketpair()
            with theirs:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", __file__, str(theirs.fileno())],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    env=self._environment,
                    pass_fds=[theirs.fileno()],
                    start_new_session=True,
                )
        return self._socket


class ForkedProcess:
    """The part of `subprocess.Popen` that the tests use, for a process that the server forked."""

    def __init__(self, connection, command):
        self._connection, self.args, self.returncode = connection, command, None
        self._lock = threading.Lock()
        self.pid = self._receive_number()

    def poll(self):
        with self._lock:
            if self.returncode is None and self._has_ended(0):
                self.returncode = self._receive_number()
                self._connection.close()
        return self.returncode

    def wait(self, timeout=None):
        if self.returncode is None and not self._has_ended(timeout):
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def _has_ended(self, timeout):
        poller = select.poll()
        poller.register(self._connection, select.POLLIN)
        return bool(poller.poll(None if timeout is None else timeout * 1000))

    def _receive_number(self):
        if not (data := self._connection.recv(4, socket.MSG_WAITALL)):
            raise RuntimeError("the fork server has died")
        return int.from_bytes(data, signed=True)


def _serve(requests):
    """Fork for each request. Return the request in the forked job, and None in the server."""
    signal.signal(signal.SIGCHLD, _reap_children)
    while descriptors := socket.recv_fds(requests, 1, 4)[1]:
        if os.fork() == 0:
            requests.close()
            return _fork_job(socket.socket(fileno=descriptors[0]), descriptors[1:])
        for descriptor in descriptors:
            os.close(descriptor)
    return None


def _reap_children(*_):
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def _fork_job(connection, streams):
    """Fork the job and return its request in it. Its parent reports its id and its exit status."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    with connection.makefile("rb") as lines:
        request = json.loads(lines.readline())
    if (pid := os.fork()) == 0:
        connection.close()
        os.setsid()
        for number, descriptor in enumerate(streams):
            os.dup2(descriptor, number)
            os.close(descriptor)
        return request
    try:
        connection.sendall(pid.to_bytes(4, signed=True))
        status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        connection.sendall(status.to_bytes(4, signed=True))
    finally:
        os._exit(0)


def _main():
    from clustermend_worker.cli import COMMANDS, application

    sys.path.insert(0, str(Path(__file__).parents[2]))
    application(COMMANDS)  # This imports every command.
    for name in _LAZY_IMPORTS:
        import_module(name)
    gc.freeze()  # The collector would otherwise touch, and so copy, every page in every fork.
    if request := _serve(socket.socket(fileno=int(sys.argv[1]))):
        os.chdir(request["cwd"])
        os.environ.clear()
        os.environ.update(request["env"])
        sys.argv = request["arguments"]
        runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    _main()
