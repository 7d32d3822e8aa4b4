"""The manual's examples, run against a worker."""

import doctest
import re
import shlex
import sqlite3
import subprocess
import sys
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from random import Random

import pytest
from msgspec.structs import replace

from benchmarks.records import write_rows
from clustermend_worker.client import Client, Merge, Move, Split, Undo
from clustermend_worker.sandbox.embedded import WorkerProcess, settings_as_variables
from examples import table
from tests.integration.stack import eventually, get, stored

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.fixture
def worker(settings, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    with WorkerProcess(settings, tmp_path / "log") as worker:
        eventually(lambda: "not loaded" in get(worker, "/readyz")[1])
        yield worker


def follow(console_blocks, cli, worker):
    """Run each command in the blocks, and compare what it prints with what the blocks show."""
    _, *examples = re.split(r"^\$ clustermend ", "".join(console_blocks), flags=re.MULTILINE)
    assert examples
    for line, _, shown in (example.partition("\n") for example in examples):
        printed = cli(worker.settings, *shlex.split(line), status=int("rejected" in shown))
        printed = re.sub(r"(?m)^[A-Z][a-z ]+ \.\.\.\n", "", printed)  # Drop the progress lines.
        assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed
        if line.startswith("load "):
            # `send` would add a warning to its output while the worker is still starting.
            eventually(lambda: get(worker, "/readyz")[0] == 200)


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/concepts.md",
        "docs/loading.md",
        "docs/reviewing.md",
        "docs/reference/commands.md",
    ],
)
def test_the_commands_print_what_the_page_shows(worker, cli, page):
    follow(blocks(page, "console"), cli, worker)


def test_the_tutorial(worker, cli):
    """The install tests also follow the tutorial, from a wheel and with a real browser."""
    loading, suggesting, *after_the_console = blocks("docs/tutorial.md", "console")
    follow([loading, suggesting], cli, worker)
    with Client(worker.settings) as client:
        (entry,) = client.suggest(limit=1)
        client.submit(entry.yes | {"actor": "console"})
    follow(after_the_console, cli, worker)


def test_the_clients_example(worker, cli, monkeypatch):
    cli(worker.settings, "load", "examples/shops.csv", "--text", "name,address")
    for name, value in settings_as_variables(worker.settings).items():
        monkeypatch.setenv(name, value)
    outcome = doctest.testfile(str(ROOT / "docs/integrating.md"), False, encoding="utf-8")
    assert outcome.attempted
    assert not outcome.failed


def delivered_out_of_order(changes, random):
    """Yield the changes in two parts each, with repeats, and in order only within each cluster."""
    waiting, delivered = defaultdict(list), []
    for change in changes:
        waiting[change.cluster].append(replace(change, removed=[], part=1, parts=2))
        waiting[change.cluster].append(replace(change, added=[], part=2, parts=2))
    while queues := [queue for queue in waiting.values() if queue]:
        delivered.append(random.choice(queues).pop(0))
        yield delivered[-1]
        yield random.choice(delivered)


def test_the_example_table_is_correct_whatever_the_order_between_clusters(worker, cli):
    cli(worker.settings, "load", "examples/shops.csv", "--text", "name,address")
    before_the_snapshot = [Split(cluster="elm"), Move(items=["a1"], to="garage")]
    before_the_snapshot += [Merge(clusters=["garage", "books"], force=True, into="books")]
    after_it = [Move(items=["b1"], to=cluster) for cluster in ("elm", "books", "k1")]
    after_it += [Merge(id="joined", clusters=["elm", "k1"], force=True), Undo(event="joined")]
    with Client(worker.settings) as client:
        following = client.changes(start="earliest")
        results = client.submit_all(before_the_snapshot)
        snapshot = client.clusters()
        results += client.submit_all([*after_it, Move(id="last", items=["c1"])])
        assert {result.status for result in results} == {"applied"}
        count = sum(len(entry.clusters) for entry in client.history())
        changes = [next(following) for _ in range(count)]
    expected = {(name, item) for name, items in stored(worker.settings).items() for item in items}

    for seed in range(20):
        with closing(sqlite3.connect(":memory:")) as database:
            table.load_snapshot(database, snapshot)
            for change in delivered_out_of_order(changes, Random(seed)):
                table.apply(database, change)
            assert set(database.execute("SELECT cluster, item FROM members")) == expected


def test_the_nightly_recipe(worker, cli, real_data, tmp_path, monkeypatch):
    rows = real_data.shuffled_rows("listings", 0)
    (recipe,) = (block for block in blocks("docs/loading.md", "sh") if "nightly_splink" in block)
    script, *commands = map(shlex.split, recipe.splitlines())
    monkeypatch.chdir(tmp_path)

    def night(count):
        write_rows(tmp_path / "records.csv", rows[:count])
        subprocess.run([sys.executable, ROOT / script[1], *script[2:]], check=True)
        for _, *arguments in commands:
            cli(worker.settings, *arguments)
        return {item: name for name, items in stored(worker.settings).items() for item in items}

    night(3000)
    pair = sorted(max(stored(worker.settings).values(), key=len))[:2]
    with Client(worker.settings) as client:
        client.submit({"type": "split", "items": pair})
    cluster_of = night(len(rows))
    assert (len(cluster_of), len({cluster_of[item] for item in pair})) == (len(rows), 2)
