"""The manual's examples, run against a worker."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

from clustermend_worker.sandbox.embedded import WorkerProcess, variables
from tests.integration.stack import eventually, get

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.fixture
def worker(settings, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    with WorkerProcess(settings, tmp_path / "log") as worker:
        eventually(lambda: "not loaded" in get(worker, "/readyz")[1])
        yield worker


@pytest.mark.parametrize("page", ["README.md", "docs/commands.md", "docs/decisions.md"])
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
