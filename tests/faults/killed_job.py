"""A load or a rebuild that kills itself half-way, so that none of its clean-up runs.

python -m tests.faults.killed_job (load | rebuild) MOMENT

MOMENT is a part of a key's name, to die after the first write to that hash, or "switch", to die as
soon as the new load has replaced the old one.
"""

import os
import signal
import sys

from clustermend_worker.admin.load import store_dataset
from clustermend_worker.admin.rebuild.tree import rebuild_tree
from clustermend_worker.files.settings_file import load_settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head
from tests.integration.stack import toy


def die_at(moment, settings):
    """Make every later round trip to Redis check whether the moment has come."""
    send, watcher = Redis.pipeline, Redis(settings)
    old_generation = read_head(watcher).manifest.generation if moment == "switch" else None

    def has_come(commands):
        if moment == "switch":
            return read_head(watcher).manifest.generation != old_generation
        return any(command[0] == "HSET" and moment in command[1] for command in commands)

    def send_and_check(redis, commands, *arguments, **options):
        replies = send(redis, commands, *arguments, **options)
        if redis is not watcher and has_come(commands):
            os.kill(os.getpid(), signal.SIGKILL)
        return replies

    Redis.pipeline = send_and_check


if __name__ == "__main__":
    job, moment = sys.argv[1:]
    die_at(moment, settings := load_settings())
    if job == "load":
        store_dataset(toy(30), settings, replace=True)
    else:
        rebuild_tree(settings)
