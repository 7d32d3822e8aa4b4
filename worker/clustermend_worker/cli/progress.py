"""Progress of long commands, on standard error: a bar on a terminal, a few lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import rich.progress
from rich.console import Console

_LINE_SECONDS = 10


@contextmanager
def showing_progress() -> Iterator[Callable[[str, float], None]]:
    """Yields the function that hears a stage's name and the share of it that is done."""
    console = Console(stderr=True)
    tasks: dict[str, rich.progress.TaskID] = {}
    said: dict[str, float] = {}

    def as_bar(stage: str, share: float) -> None:
        if stage not in tasks:
            tasks[stage] = bars.add_task(stage, total=1)
        bars.update(tasks[stage], completed=share)

    def as_lines(stage: str, share: float) -> None:
        if stage not in said or time.monotonic() - said[stage] > _LINE_SECONDS:
            print(f"{stage}: {share:.0%}" if stage in said else f"{stage} ...", file=sys.stderr)
            said[stage] = time.monotonic()

    if console.is_terminal:
        with rich.progress.Progress(console=console, transient=True) as bars:
            yield as_bar
    else:
        yield as_lines
