"""Progress of long commands, on standard error: a bar on a terminal, a few lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import rich.progress
from rich.console import Console

# Without a terminal, a stage prints at most one line in this time, so that logs stay short.
_SECONDS_BETWEEN_LINES = 10


@contextmanager
def showing_progress() -> Iterator[Callable[[str, float], None]]:
    """Yield a callback that shows progress, given a stage's name and the share that is done."""
    console = Console(stderr=True)
    tasks: dict[str, rich.progress.TaskID] = {}
    last_printed: dict[str, float] = {}

    def update_bar(stage: str, share: float) -> None:
        if stage not in tasks:
            tasks[stage] = bars.add_task(stage, total=1)
        bars.update(tasks[stage], completed=share)

    def print_line(stage: str, share: float) -> None:
        if stage not in last_printed:
            print(f"{stage} ...", file=sys.stderr)
            last_printed[stage] = time.monotonic()
        elif time.monotonic() - last_printed[stage] > _SECONDS_BETWEEN_LINES:
            print(f"{stage}: {share:.0%}", file=sys.stderr)
            last_printed[stage] = time.monotonic()

    if console.is_terminal:
        with rich.progress.Progress(console=console, transient=True) as bars:
            yield update_bar
    else:
        yield print_line
