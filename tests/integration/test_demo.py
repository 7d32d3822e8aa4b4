"""`clustermend demo` as a user runs it: what it shows, its exit status, and what it leaves."""

import csv
import os
import re
import signal
import subprocess
import sys

import pytest

from clustermend import errors
from clustermend_worker.sandbox.children import is_port_free
from clustermend_worker.sandbox.demo.listings import synthetic_listings


@pytest.fixture
def start(tmp_path):
    scratch, started = tmp_path / "scratch", []
    scratch.mkdir()

    def demo(*arguments, **variables):
        process = subprocess.Popen(
            [sys.executable, "-m", "clustermend_worker", "demo", *arguments],
            cwd=tmp_path,
            env=os.environ | {"TMPDIR": str(scratch), "COLUMNS": "120"} | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )
        started.append(process)
        return process

    yield demo
    for process in started:
        process.kill()
        process.communicate()
    assert not list(scratch.iterdir())


def finish(process, so_far=""):
    """The exit status and the output of a demo, whose three children must be gone."""
    shown = so_far + process.stdout.read()
    status = process.wait()
    ports = re.findall(r"(?:Redis|Kafka|Worker) +\S*127\.0\.0\.1:(\d+)", shown)
    assert [is_port_free(int(port)) for port in ports] == [True] * 3, shown
    return status, shown


def write(path, *rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def test_the_demo_shows_a_split_a_merge_and_the_error_falling_to_zero(start):
    # Whatever the environment says of servers and topics is not for the demo.
    status, shown = finish(start(CLUSTERMEND_KAFKA_SECURITY_PROTOCOL="SSL"))
    assert status == 0, shown
    assert "synthetic listings" in shown
    _, split, _, merge, falling, outcome, _ = shown.split("\n\n")
    for part, before, after, change in ((split, 1, 2, "created"), (merge, 2, 1, "retired")):
        first, last = part.split("  feedback ")
        assert len(re.findall(r"  cluster \w+\n", first)) == before
        assert len(re.findall(r"  cluster \w+\n", last)) == after
        assert sorted(re.findall(r"L\d+ +\[", first)) == sorted(re.findall(r"L\d+ +\[", last))
        assert f'"change": "{change}"' in last
    rows = [line.replace(",", "").split()[1:4] for line in falling.splitlines()[2:]]
    _, labels, truth, *_ = zip(*synthetic_listings(), strict=True)
    assert (rows[0], rows[-1]) == (list(map(str, errors(labels, truth))), ["0", "0", "0"])
    assert outcome.count("✓") == 3


def test_a_file_without_clusters_is_spoilt_first_and_its_text_stays_text(start, tmp_path):
    rows = [
        (f"[/b]{row}", f"[red]{row % 3}", f"\x1b[2J {('apple', 'melon', 'quince')[row % 3]}")
        for row in range(12)
    ]
    write(tmp_path / "fruit.csv", ("id", "truth", "name"), *rows)
    status, shown = finish(start("fruit.csv", "--model", "unrestricted"))
    assert status == 0, shown
    assert "has no cluster column" in shown
    assert "the unrestricted model" in shown
    assert re.search(r"\[/b\]\d+ \[\[red\]\d\] \\x1b\[2J", shown)
    assert "\x1b" not in shown


def test_a_demo_that_does_not_reach_zero_says_so_and_fails(start, tmp_path):
    listings = synthetic_listings(60, seed=1)
    write(tmp_path / "listings.csv", listings[0]._fields, *listings)
    status, shown = finish(start("listings.csv", "--cap", "5"))
    assert status == 1, shown
    assert "the error is not zero after 5 reports" in shown
    assert "✓" not in shown


def test_an_interrupted_demo_stops_its_children(start):
    process, so_far = start(), ""
    while "mixes things" not in so_far and (line := process.stdout.readline()):
        so_far += line
    process.send_signal(signal.SIGINT)
    status, shown = finish(process, so_far)
    assert status == 130, shown
    assert "Traceback" not in shown


def test_a_file_with_nothing_to_repair_is_refused(start, tmp_path):
    write(tmp_path / "one.csv", ("id", "cluster", "truth", "name"), "1axp", "2axq")
    process = start("one.csv")
    assert "has no wrong cluster" in process.stdout.read()
    assert process.wait() == 2
