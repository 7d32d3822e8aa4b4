"""`clustermend worker` with a crash at a chosen step, or with a guarantee broken on purpose.

python -m tests.faults.altered_worker NAME ...
"""

import faulthandler
import os
import signal
import sys
import threading
import time
from itertools import count

from clustermend_worker.broker.inbox import Inbox
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.cli import main
from clustermend_worker.engine.plan import reports
from clustermend_worker.service import loop
from clustermend_worker.service.committer import Committer
from clustermend_worker.service.ordering import Ordering
from clustermend_worker.service.relay import Relay
from clustermend_worker.store import outbox, owners
from clustermend_worker.store.cached_hash import CachedHash
from clustermend_worker.store.leases import Lease
from clustermend_worker.store.transaction import Transaction

STEPS = {
    "before the commit": (Committer, "commit"),
    "before it is durable": (Committer, "wait_until_durable"),
    "before publishing": (Relay, "publish"),
    "while publishing": (Publisher, "publish"),
    "before the outbox is released": (outbox, "release"),
    "before the dead letters": (loop, "write_dead_letters"),
    "before the offsets": (Inbox, "commit_offsets"),
}


def _die():
    os.kill(os.getpid(), signal.SIGKILL)


def crash(step):
    owner, name = STEPS[step]
    original, calls = getattr(owner, name), count(1)

    def crashing(*arguments):
        if next(calls) < 2:
            return original(*arguments)
        if step == "while publishing":
            _, payload, _ = arguments
            payload.waves = [payload.waves[0][: len(payload.waves[0]) // 2 + 1]]
            original(*arguments)
        _die()

    setattr(owner, name, crashing)


def forget_event_ids():
    write = CachedHash.write_to
    CachedHash.write_to = lambda hash_, to: None if "receipts" in hash_.key else write(hash_, to)


def skip_the_version_check():
    expect = Transaction.expect

    def unchecked(transaction, key, seen):
        if "clusters" in key:
            time.sleep(0.1)  # For others to commit meanwhile. Without a race it does no harm.
        else:
            expect(transaction, key, seen)

    Transaction.expect = unchecked


def skip_the_outbox():
    commit = Committer.commit

    def commit_and_release(committer, *arguments):
        entries = commit(committer, *arguments)
        outbox.release(committer.redis, entries[-1])
        return entries

    Committer.commit = commit_and_release


def never_wait():
    Ordering.must_wait = lambda *_: False


def plant_a_bug():
    plan = reports.plan_split
    reports.plan_split = lambda context, event: (
        1 / 0 if event.actor == "bug" else plan(context, event)
    )


def plant_a_killer():
    plan = reports.plan_split
    reports.plan_split = lambda context, event: (
        _die() if event.actor == "bug" else plan(context, event)
    )


def split_slowly():
    plan = reports.plan_split
    reports.plan_split = lambda context, event: (time.sleep(0.5), plan(context, event))[1]


def freeze_in_its_turn():
    take = Lease.take

    def freezing(lease, seconds=0):
        if (is_ours := take(lease, seconds)) and seconds:
            Lease.take = take
            os.kill(os.getpid(), signal.SIGSTOP)
        return is_ours

    Lease.take = freezing


def publish_slowly():
    publish = Publisher.publish
    Publisher.publish = lambda *arguments: (time.sleep(4), publish(*arguments))[1]


def hang():
    Inbox.commit_offsets = lambda *_: threading.Event().wait()


if __name__ == "__main__":
    faulthandler.register(signal.SIGUSR1)  # Shows where one is stuck.
    # The owner index then lags here too, as it does after a large edit.
    owners.MAX_ENTRIES_PER_COMMIT = 3
    for name in sys.argv[1:]:
        crash(name) if name in STEPS else globals()[name]()
    sys.argv[1:] = ["worker"]
    main()
