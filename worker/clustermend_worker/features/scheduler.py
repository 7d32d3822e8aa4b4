"""Running the tree builders' neighbour search on a Dask cluster, for `--scheduler`."""

import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from clustermend.trees.builders.tasks import running_on
from clustermend_worker.errors import Unavailable, UserError
from clustermend_worker.formatting import quoted

_CONNECT_SECONDS = 10
"""The timeout for reaching the scheduler and for its first worker, so a bad address fails soon."""


@dataclass(slots=True)
class DaskUsage:
    """Totals of the work sent to the Dask cluster. `seconds` is the tasks' CPU time there."""

    tasks: int = 0
    seconds: float = 0
    bytes_sent: int = 0
    bytes_received: int = 0


@contextmanager
def using_dask(address: str | None) -> Iterator[DaskUsage]:
    """Run this thread's neighbour searches on the Dask scheduler at `address`, within the block.

    Without an address, the searches run locally and the totals stay at zero.
    """
    usage = DaskUsage()
    if address is None:
        yield usage
        return
    try:
        import dask.config
        from distributed import Client, KilledWorker
        from distributed.client import ClosedClientError
    except ImportError:
        raise UserError("--scheduler needs Dask: pip install 'clustermend[dask]'") from None
    scheduler = f"the Dask scheduler at {quoted(address)}"
    with ExitStack() as stack:
        # Dask warns about large tasks, but ours are large on purpose: a task carries its vectors,
        # so the scheduler can give it to another worker at any time.
        stack.enter_context(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": 1e12})
        )
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            stack.callback(client.close)
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except OSError as error:
            raise Unavailable("dask", f"cannot use {scheduler}: {error}") from None
        except ValueError as error:
            raise UserError(f"cannot use {scheduler}: {error}") from None
        _require_same_version(client, scheduler)
        threads = sum(client.nthreads().values())
        executor = _MeteredExecutor(client.get_executor(pure=False), usage)
        stack.enter_context(running_on(executor, 2 * threads))
        try:
            yield usage
        except KilledWorker:
            raise UserError(
                f"one task killed several workers of {scheduler}: give them more memory"
            ) from None
        except (CancelledError, ClosedClientError):
            raise Unavailable("dask", f"{scheduler} has gone away; run the command again") from None


def _require_same_version(client: Any, scheduler: str) -> None:
    """Raise `UserError` unless every Dask worker has this version of clustermend installed."""
    try:
        remote_versions = set(client.run(version, "clustermend").values())
    except ImportError:
        remote_versions = {"none"}
    local_version = version("clustermend")
    if others := remote_versions - {local_version}:
        raise UserError(
            f"the workers of {scheduler} need clustermend {local_version}, and have {min(others)}"
        )


class _MeteredExecutor(Executor):
    """An executor that pickles each task and its result itself, so that it can count the bytes."""

    def __init__(self, executor: Executor, usage: DaskUsage) -> None:
        self._executor = executor
        self._usage = usage

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        """Send a task to the cluster, and return a future for its unpickled result."""
        task = pickle.dumps((function, arguments))
        usage = self._usage
        usage.bytes_sent += len(task)
        outcome = Future[Any]()

        def on_done(remote: Future[tuple[bytes, float]]) -> None:
            if not outcome.set_running_or_notify_cancel():
                return
            try:
                result, seconds = remote.result()
                value = pickle.loads(result)
            except BaseException as error:
                outcome.set_exception(error)
                return
            usage.tasks += 1
            usage.seconds += seconds
            usage.bytes_received += len(result)
            outcome.set_result(value)

        self._executor.submit(_run_task, task).add_done_callback(on_done)
        return outcome


def _run_task(task: bytes) -> tuple[bytes, float]:
    """Run a pickled task on a Dask worker, and return its pickled result and its CPU seconds."""
    started = time.thread_time()
    function, arguments = pickle.loads(task)
    return pickle.dumps(function(*arguments)), time.thread_time() - started
