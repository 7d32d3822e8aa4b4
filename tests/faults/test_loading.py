"""`load` and `rebuild`, killed half-way or run under workers."""

import signal
import subprocess
import sys
from dataclasses import replace
from itertools import count
from pathlib import Path

import pytest

from clustermend_worker.admin.rebuild.tree import rebuild_tree
from clustermend_worker.errors import NotLoaded
from clustermend_worker.sandbox.embedded import child_environment
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head
from tests.faults.rig import Rig
from tests.integration.direct import Direct
from tests.integration.stack import faults, load, replay_changes, stored, values


def run_and_kill(settings, job, moment):
    command = [sys.executable, "-m", "tests.faults.killed_job", job, moment]
    done = subprocess.run(command, env=child_environment(settings), cwd=Path(__file__).parents[2])
    assert done.returncode == -signal.SIGKILL


def count_keys(settings):
    with Redis(settings) as redis:
        return len(redis.call("KEYS", f"clustermend:{{{settings.collection}}}:*"))


def test_a_killed_load_or_rebuild_shows_nothing_and_is_cleared_away(settings):
    run_and_kill(settings, "load", ":upstream")
    with pytest.raises(NotLoaded):
        stored(settings)
    load(settings)
    before, usual_keys = stored(settings), count_keys(settings)
    for job in ("load", "rebuild"):
        run_and_kill(settings, job, ":tree:")
        assert (stored(settings), faults(settings)) == (before, [])
    assert count_keys(settings) > usual_keys
    run_and_kill(settings, "load", "switch")
    assert (len(stored(settings)), faults(settings)) == (5, [])
    load(settings, replace=True)
    assert count_keys(settings) == usual_keys


@pytest.mark.parametrize("model", ["eta", "adaptive"])
def test_a_replacement_before_any_round_trip_of_a_batch_is_no_defect(settings, monkeypatch, model):
    settings = settings.model_copy(update={"model": model})
    events = [
        {"type": "remove", "item": "i0"},
        {"type": "split", "items": ["i6", "i11"]},
        {"type": "move", "items": ["i12", "i20"]},
    ]
    for trip in count():
        load(settings, replace=True)
        worker, trips = Direct(settings), count()
        worker.committer.open()

        def interrupted(commands, send=worker.redis.pipeline, trips=trips, trip=trip, **options):
            if next(trips) == trip:
                load(settings, replace=True)
            return send(commands, **options)

        monkeypatch.setattr(worker.redis, "pipeline", interrupted)
        assert [result.status for result in worker.apply(events)] == ["applied"] * 3
        assert faults(settings) == []
        if next(trips) <= trip:
            break
    assert trip > 3


def test_workers_go_on_through_rebuilds_checks_and_a_replacement(redis_server, apache_kafka):
    with Rig(redis_server, apache_kafka) as rig:
        settings = rig.settings
        for _ in range(3):
            rebuild_tree(settings)
            rig.progress()
            assert faults(settings) == []
        rig.traffic.burst(300)
        other = replace(rig.dataset, clusters=[f"c{n % 20}" for n in range(120)])
        load(settings, other, replace=True)
        last_of_the_old = read_head(rig.store).count("edits")
        rig.progress()
        found = rig.audit()
        assert (found.lost, found.repeated, faults(settings)) == (0, 0, [])
        numbers = set(map(int, rig.store.call("HKEYS", read_head(rig.store).keys.history)))
        changes = values(settings, "changes")
        assert replay_changes(other, [c for c in changes if c["edit"] in numbers]) == stored(
            settings
        )
        assert max(c["edit"] for c in changes if c["edit"] not in numbers) <= last_of_the_old
        assert not rig.logged('"defect"')
