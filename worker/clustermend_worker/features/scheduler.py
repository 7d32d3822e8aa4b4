"""Running the neighbour search on a Dask cluster."""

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


@dataclass(slots=True)
class SharedWork:
    """What has gone to the cluster. `seconds` is the time that its tasks took there."""

    tasks: int = 0
    seconds: float = 0
    bytes_sent: int = 0
    bytes_received: int = 0


@contextmanager
def sharing_out(address: str | None) -> Iterator[SharedWork]:
    """Have this thread's neighbour searches use the scheduler at an address, if one is given."""
    work = SharedWork()
    if address is None:
        yield work
        return
    try:
        import dask.config
        from distributed import Client, KilledWorker
        from distributed.client import ClosedClientError
    except ImportError:
        raise UserError("--scheduler needs Dask: pip install 'clustermend[dask]'") from None
    where = f"the Dask scheduler at {quoted(address)}"
    with ExitStack() as stack:
        # A task carries its vectors, so the scheduler can give it to another worker at any time.
        stack.enter_context(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": 1e12})
        )
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            stack.callback(client.close)
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except OSError as error:
            raise Unavailable("dask", f"cannot use {where}: {error}") from None
        except ValueError as error:
            raise UserError(f"cannot use {where}: {error}") from None
        try:
            theirs = set(client.run(version, "clustermend").values())
        except ImportError:
            theirs = {"none"}
        if others := theirs - {ours := version("clustermend")}:
            raise UserError(
                f"the workers of {where} need clustermend {ours}, and have {min(others)}"
            )
        threads = sum(client.nthreads().values())
        stack.enter_context(
            running_on(_Counting(client.get_executor(pure=False), work), 2 * threads)
        )
        try:
            yield work
        except KilledWorker:
            raise UserError(
                f"one task killed several workers of {where}: give them more memory"
            ) from None
        except (CancelledError, ClosedClientError):
            raise Unavailable("dask", f"{where} has gone away; run the command again") from None


class _Counting(Executor):
    """Sends each task and its result as bytes, which it counts."""

    def __init__(self, executor: Executor, work: SharedWork) -> None:
        self._executor, self._work = executor, work

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        task, work, outcome = pickle.dumps((function, arguments)), self._work, Future[Any]()
        work.bytes_sent += len(task)

        def finished(future: Future[tuple[bytes, float]]) -> None:
            if not outcome.set_running_or_notify_cancel():
                return
            try:
                result, seconds = future.result()
                value = pickle.loads(result)
            except BaseException as error:
                outcome.set_exception(error)
                return
            work.tasks += 1
            work.seconds += seconds
            work.bytes_received += len(result)
            outcome.set_result(value)

        self._executor.submit(_run, task).add_done_callback(finished)
        return outcome


def _run(task: bytes) -> tuple[bytes, float]:
    started = time.thread_time()
    function, arguments = pickle.loads(task)
    return pickle.dumps(function(*arguments)), time.thread_time() - started
