"""`clustermend up`, used as its own welcome says."""

import json
import re
import signal
import socket
import sys
from contextlib import contextmanager

from clustermend_worker.client import Client, HttpClient, Split
from clustermend_worker.sandbox.children import LOOPBACK, Child, free_port, is_port_free
from clustermend_worker.sandbox.embedded import child_environment, default_settings
from tests.integration.stack import command, eventually, load, stored, toy

ITEMS = "id,cluster,x,y\na,c0,1,0\nb,c0,0,1\nc,c1,1,0\nd,c1,0,1\n"


def arguments(folder, ports):
    flags = zip(
        ("--redis-port", "--kafka-port", "--http-port", "--api-port"), map(str, ports), strict=True
    )
    return ["up", "--data", str(folder / "data"), *(word for flag in flags for word in flag)]


@contextmanager
def up(folder, ports, *flags):
    """The process, and the settings that it says to export."""
    log = folder / "up.log"
    log.write_text("")
    line = [sys.executable, "-m", "clustermend_worker", *arguments(folder, ports), *flags]
    with Child("up", line, log=log, env=child_environment(default_settings())) as child:
        child.wait_until(lambda: "Ctrl-C stops" in log.read_text(), 60)
        exports = dict(re.findall(r"export CLUSTERMEND_(\w+)=(\S+)", log.read_text()))
        assert {"REDIS_URL", "KAFKA_BOOTSTRAP_SERVERS"} <= set(exports)
        yield child, default_settings(**{name.lower(): value for name, value in exports.items()})


def send(settings, *words):
    return json.loads(command(settings, "send", *words, "--json").stdout)["status"]


def test_clusters_and_event_ids_outlive_a_stop_and_a_crash(tmp_path):
    ports = [free_port() for _ in range(4)]
    with up(tmp_path, ports) as (child, settings):
        command(settings, "load", "-", "--vectors", "x,y", input=ITEMS)
        assert send(settings, "split", "c0", "--id", "first") == "applied"
        after = stored(settings)
        child.process.send_signal(signal.SIGINT)
        assert child.process.wait(60) == 0
        assert "The clusters are kept in" in child.log.read_text()
        assert all(map(is_port_free, ports))

    with up(tmp_path, ports) as (child, settings):
        assert stored(settings) == after
        assert send(settings, "split", "c0", "--id", "first") == "duplicate"
        assert send(settings, "split", "c1") == "applied"
        report = json.loads(command(settings, "status", "--json").stdout)
        assert (report["workers"], report["clusters"]) == (1, len(after) + 1)
        after = stored(settings)
        second = command(settings, *arguments(tmp_path, [free_port() for _ in ports]), status=2)
        assert "another clustermend keeps its data in" in second.stderr
        child.kill()
        eventually(lambda: all(map(is_port_free, ports)))

    with up(tmp_path, ports) as (_, settings):
        assert stored(settings) == after


def test_changes_from_now_leave_out_all_earlier_ones(tmp_path):
    with up(tmp_path, [free_port() for _ in range(4)]) as (_, settings), Client(settings) as client:
        load(settings, toy(120))
        client.submit_all([Split(cluster=f"c{n}") for n in range(19)])
        changes = client.changes(timeout=2)
        client.submit(Split(id="later", cluster="c19"))
        assert {change.cause for change in changes} == {"later"}


def test_a_port_that_is_taken_is_named(tmp_path):
    ports = [free_port() for _ in range(4)]
    with socket.create_server((LOOPBACK, ports[1])):
        refused = command(default_settings(), *arguments(tmp_path, ports), status=2)
    assert f"port {ports[1]} is in use" in refused.stderr
    assert all(map(is_port_free, ports))


def test_a_newcomer_reviews_the_sample_at_the_address_that_it_prints(tmp_path):
    for edits in 1, 2:  # The second start keeps the first one's work.
        with up(tmp_path, [free_port() for _ in range(4)], "--sample") as (child, _):
            client = HttpClient(re.search(r"Console +(\S+)", child.log.read_text())[1])
            assert client.submit(client.next_entry("newcomer").yes).status == "applied"
            assert len(client.history()) == edits
