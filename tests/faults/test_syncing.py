"""`sync` as a command, killed half-way, while workers die and people report."""

import subprocess
import sys

from benchmarks import made_records
from benchmarks.records import write_rows
from clustermend_worker.client import Client
from clustermend_worker.sandbox.embedded import child_environment, running_worker
from clustermend_worker.store.head import read_head
from tests.faults.rig import Worker, running_workers
from tests.formats.dumps import dump
from tests.integration.direct import Direct
from tests.integration.stack import command, eventually, faults, stored, values
from tests.servers import RedisServer, settings_for

TEXT = "--text", "name,address"


def files(folder, count):
    """Yesterday's file, and tonight's: a quarter of its rows are new, and some have moved."""
    rows = made_records.shops(count)
    first = write_rows(folder / "first.csv", rows[: count * 3 // 4])
    for at in range(0, count - 1, 10):
        rows[at]["cluster"] = rows[at + 1]["cluster"]
    return first, write_rows(folder / "tonight.csv", rows), rows


def test_a_killed_sync_is_run_again_and_breaks_no_decision(redis_server, apache_kafka, tmp_path):
    settings = settings_for(redis_server, apache_kafka, kafka_partitions=4, batch_size=20)
    first, tonight, rows = files(tmp_path, 3000)
    command(settings, "load", first, *TEXT)
    redis, arguments = Direct(settings).redis, [sys.executable, "-m", "clustermend_worker", "sync"]
    with running_workers(settings, tmp_path, 2) as workers, Client(settings) as client:
        with subprocess.Popen([*arguments, tonight], env=child_environment(settings)) as process:
            eventually(lambda: read_head(redis).count("edits"))
            pairs = [[rows[at]["id"], rows[at + 1]["id"]] for at in range(1500, 2000, 10)]
            client.send(*({"type": "split", "items": pair} for pair in pairs))
            process.kill()
        workers[0].kill()
        with Worker(settings, tmp_path / "another"):
            command(settings, "sync", tonight)
            eventually(lambda: len(client.decisions()) == len(pairs))
            changes = len(values(settings, "changes"))
            assert "Nothing differs." in command(settings, "sync", tonight).stdout
    homes = {item: name for name, items in stored(settings).items() for item in items}
    assert len(homes) == len(rows)
    assert all(homes[a] != homes[b] for a, b in pairs)
    assert (len(values(settings, "changes")), faults(settings)) == (changes, [])


def test_a_sync_that_redis_has_lost_is_caught_up(apache_kafka, tmp_path):
    first, tonight, _ = files(tmp_path, 400)
    with RedisServer() as server:
        settings = settings_for(server, apache_kafka)
        command(settings, "load", first, *TEXT)
        backup = dump(worker := Direct(settings))
        with running_worker(settings), Client(settings) as client:
            command(settings, "sync", tonight, "--remove-missing")
            add = {"type": "add", "text": "Maple Dental", "place": True}
            client.submit_all([add | {"item": "m1"}, add | {"item": "m2"}])
            expected, fields = stored(settings), client.fields("s399")
        worker.redis.pipeline([["FLUSHALL"], *backup])
        command(settings, "catch-up")
        with running_worker(settings), Client(settings) as client:
            assert (stored(settings), client.fields("s399")) == (expected, fields)
            assert client.decisions() == []
            assert "Nothing differs." in command(settings, "sync", tonight).stdout
        assert faults(settings) == []


def test_new_features_arrive_while_adds_flow(redis_server, apache_kafka, tmp_path):
    settings = settings_for(redis_server, apache_kafka, kafka_partitions=4)
    first, _, _ = files(tmp_path, 3000)
    command(settings, "load", first, "--text", "name", "--fields", "address")
    arguments = [sys.executable, "-m", "clustermend_worker", "sync", first, *TEXT, "--new-features"]
    with running_workers(settings, tmp_path, 2), Client(settings) as client:
        added = 0
        with subprocess.Popen(arguments, env=child_environment(settings)) as process:
            while process.poll() is None:
                fields = {"name": "Shop", "address": f"{added} Zyzzyva Close"}
                event = {
                    "type": "add",
                    "item": f"n{added}",
                    "fields": fields,
                    "place": added % 2 > 0,
                }
                assert client.submit(event).status == "applied"
                added += 1
        assert process.returncode == 0
        assert all("Zyzzyva" in client.fields(f"n{n}")["address"] for n in range(added))
        assert len(client.search("zyzzyva", 1)) == 1
    assert (sum(map(len, stored(settings).values())), faults(settings)) == (2250 + added, [])


def test_without_a_worker_nothing_is_sent(settings, tmp_path):
    first, tonight, _ = files(tmp_path, 40)
    command(settings, "load", first, *TEXT)
    done = command(settings, "sync", tonight, "--timeout", 0, status=3)
    assert ("nothing was changed" in done.stderr, values(settings, "feedback")) == (True, [])
