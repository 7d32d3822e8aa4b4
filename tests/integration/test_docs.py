"""The manual's examples, run against a worker."""

import doctest
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.records import write_rows
from clustermend_worker.client import Client
from clustermend_worker.sandbox.embedded import WorkerProcess, variables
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


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(f"docs/{n}.md" for n in ("commands", "decisions", "records", "review", "sync")),
    ],
)
def test_the_commands_print_what_the_page_shows(worker, cli, page):
    _, *examples = re.split(r"^\$ clustermend ", "".join(blocks(page, "console")), flags=re.M)
    assert len(examples) >= 4
    for line, _, shown in (example.partition("\n") for example in examples):
        printed = cli(worker.settings, *shlex.split(line), status=int("rejected" in shown))
        printed = re.sub(r"(?m)^[A-Z][a-z ]+ \.\.\.\n", "", printed)  # Progress, on standard error.
        assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed


def test_the_clients_page(worker, cli, monkeypatch):
    cli(worker.settings, "load", "examples/shops.csv", "--text", "name,address")
    for name, value in variables(worker.settings).items():
        monkeypatch.setenv(name, value)
    outcome = doctest.testfile(str(ROOT / "docs/client.md"), False, encoding="utf-8")
    assert outcome.attempted
    assert not outcome.failed


def test_the_nightly_recipe(worker, cli, real_data, tmp_path, monkeypatch):
    rows = real_data.shuffled_rows("listings", 0)
    script, *commands = map(shlex.split, blocks("docs/sync.md", "sh")[0].splitlines())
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
    homes = night(len(rows))
    assert (len(homes), len({homes[item] for item in pair})) == (len(rows), 2)
