"""Running tasks in parallel, on local threads or on an executor that the caller provides.

A task's result depends only on its arguments, and results are consumed in the order of the tasks.
So the outcome does not depend on where the tasks run, and a lost task can simply be run again.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_T = TypeVar("_T")

# This holds the arguments of the `running_on` block that the current thread is in, if any.
_custom_executor: ContextVar[tuple[Executor, int] | None] = ContextVar("executor", default=None)


@contextmanager
def running_on(executor: Executor, threads: int) -> Iterator[None]:
    """Send the tasks of this thread's neighbour searches to an executor, within a `with` block.

    `threads` is the number of tasks to keep in flight.
    """
    token = _custom_executor.set((executor, threads))
    try:
        yield
    finally:
        _custom_executor.reset(token)


def run_tasks(
    function: Callable[..., _T], tasks: Iterable[tuple[Any, ...]], *, local_only: bool = False
) -> Iterator[_T]:
    """Call a function with each tuple of arguments in parallel, and yield the results in order.

    Only a few tasks are in flight at once, which bounds the memory. With `local_only` the tasks
    run in this process even inside `running_on`, and so may write to its arrays.
    """
    with ExitStack() as stack:
        custom = None if local_only else _custom_executor.get()
        if custom:
            executor, threads = custom
        else:
            # Use as many threads as BLAS is allowed, and limit BLAS to one meanwhile. Its own
            # threads would otherwise busy-wait after each call, on the same cores.
            threads = max((library["num_threads"] for library in _blas().info()), default=1)
            if threads == 1:
                yield from (function(*arguments) for arguments in tasks)
                return
            stack.enter_context(_blas().limit(limits=1))
            executor = stack.enter_context(ThreadPoolExecutor(threads))
        in_flight: deque[Future[_T]] = deque()
        stack.callback(lambda: [future.cancel() for future in in_flight])
        for arguments in tasks:
            in_flight.append(executor.submit(function, *arguments))
            if len(in_flight) > threads:
                yield in_flight.popleft().result()
        while in_flight:
            yield in_flight.popleft().result()


@cache
def _blas() -> Any:
    """Return the controller of the thread pools of the loaded BLAS libraries."""
    return ThreadpoolController().select(user_api="blas")
