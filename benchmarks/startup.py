"""Measure the CPU time that commands take to start, compared with a bare `import typer`.

Each command runs in a new process, by turns with the others. The figures are medians.
"""

import resource
import subprocess
import sys
from statistics import median

from benchmarks.live import workload
from clustermend_worker.admin.load import store_dataset
from tests.servers import EmbeddedBroker, RedisServer, child_environment, settings_for

BARE = ("-c", "import typer")
COMMANDS = ("--help", "--version", "show --item item-0", "send remove item-0 --no-wait")
HELP_TARGET = 3


def cpu_seconds(arguments, variables):
    """Run Python with these arguments and environment variables, and return its CPU time."""

    def spent():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = spent()
    subprocess.run([sys.executable, *arguments], env=variables, check=True, capture_output=True)
    return spent() - before


def main(quick):
    runs = [BARE, *(("-m", "clustermend_worker", *command.split()) for command in COMMANDS)]
    with RedisServer() as redis, EmbeddedBroker() as kafka:
        settings = settings_for(redis, kafka)
        store_dataset(workload.collection(1000)[0], settings)
        # An installed package has cached bytecode. The first turn writes it, and is not counted.
        variables = child_environment(settings) | {"PYTHONDONTWRITEBYTECODE": ""}
        _, *turns = ([cpu_seconds(r, variables) for r in runs] for _ in range(4 if quick else 22))
    bare, *others = map(median, zip(*turns, strict=True))
    print(f"import typer: {bare * 1000:.0f} ms of CPU")
    for command, seconds in zip(COMMANDS, others, strict=True):
        target = f" (target: at most {HELP_TARGET})" if command == "--help" else ""
        print(f"{command}: {seconds * 1000:.0f} ms, {seconds / bare:.1f} times that{target}")
