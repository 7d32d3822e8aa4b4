"""Sharing out work as tasks: on this machine's threads, or on whatever executor the caller gives.

A task is a function of its arguments alone, and results are taken in the order of the tasks. So
they do not depend on where tasks run, and one that was lost can simply be run again.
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

_chosen: ContextVar[tuple[Executor, int] | None] = ContextVar("executor", default=None)


@contextmanager
def running_on(executor: Executor, threads: int) -> Iterator[None]:
    """Have this thread's neighbour searches use an executor that runs so many tasks at once."""
    token = _chosen.set((executor, threads))
    try:
        yield
    finally:
        _chosen.reset(token)


def run_tasks(
    function: Callable[..., _T], tasks: Iterable[tuple[Any, ...]], *, anywhere: bool = True
) -> Iterator[_T]:
    """The results, in order. Only a few tasks are under way at once, which bounds the memory.

    Without `anywhere` they run in this process, and so may share its memory.
    """
    with ExitStack() as stack:
        if anywhere and (chosen := _chosen.get()):
            executor, threads = chosen
        else:
            # As many threads as BLAS may use. It is held to one meanwhile: its own would go on
            # spinning after each call, on the same cores.
            threads = max((library["num_threads"] for library in _blas().info()), default=1)
            if threads == 1:
                yield from (function(*arguments) for arguments in tasks)
                return
            stack.enter_context(_blas().limit(limits=1))
            executor = stack.enter_context(ThreadPoolExecutor(threads))
        running: deque[Future[_T]] = deque()
        stack.callback(lambda: [future.cancel() for future in running])
        for arguments in tasks:
            running.append(executor.submit(function, *arguments))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")
