"""The fixtures that every folder of tests may use. Those for servers are in `servers`."""

import io
import logging
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from benchmarks import real_data as data_sets
from clustermend_worker.cli import main
from clustermend_worker.errors import UserError
from clustermend_worker.features.sentences import download_model
from clustermend_worker.sandbox.embedded import child_environment, settings_as_variables
from tests.sentence_model import NAME
from tests.servers import skip_or_fail

os.environ["HF_HUB_OFFLINE"] = "1"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis also draws the literals of whichever of our modules happen to be imported. Its examples
# would then depend on the tests that ran before, in spite of the seed. No setting turns that off.
assert callable(providers._get_local_constants)
providers._get_local_constants = providers.Constants

SLOW_FILES = ("tests/test_experiments.py",)
"""Files whose tests are all marked as slow from here. Other tests carry the marker themselves."""


def pytest_configure(config):
    # As a plugin, so that every folder of tests shares the same servers.
    config.pluginmanager.import_plugin("tests.servers.fixtures")


def pytest_itemcollected(item):
    if item.nodeid.partition("::")[0] in SLOW_FILES:
        item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def real_data():
    """The `benchmarks.real_data` module, if its files are here."""
    if not (data_sets.FOLDER / "listings.csv").exists():
        skip_or_fail(f"the real data is not in {data_sets.FOLDER}; set REAL_DATA_DIR")
    return data_sets


@pytest.fixture(scope="session")
def sentence_model():
    """The sentence model's folder in the Hugging Face cache."""
    try:
        return download_model(NAME)
    except UserError:
        skip_or_fail(f"{NAME} is not here; run python -m tests.sentence_model")


@pytest.fixture
def cli(monkeypatch, capsys):
    """A function that runs `clustermend` in this process and returns what it printed.

    It asserts the exit status. `stack.command` does the same in a process of its own.
    """

    def run(settings, *arguments, status=0):
        with monkeypatch.context() as patch:
            for name, value in settings_as_variables(settings).items():
                patch.setenv(name, value)
            # `serve` and `worker` would leave the logs going to this test's captured output.
            patch.setattr(logging.root, "handlers", [])
            patch.setattr("sys.argv", ["clustermend", *map(str, arguments)])
            with pytest.raises(SystemExit) as stop:
                main()
        printed = "".join(capsys.readouterr())
        assert stop.value.code == status, printed
        return printed

    return run


@pytest.fixture(scope="session")
def release_1(tmp_path_factory):
    """A function that returns the command line and the environment to run release 1's code."""
    folder, commit = tmp_path_factory.mktemp("release-1"), "15792aa"
    archive = subprocess.run(
        ["git", "archive", commit], cwd=Path(__file__).parents[1], capture_output=True
    )
    if archive.returncode:
        skip_or_fail(f"this checkout lacks release 1's commit, {commit}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")

    def prepare(settings, *arguments):
        env = child_environment(settings) | {"PYTHONPATH": f"{folder}/core:{folder}/worker"}
        return [sys.executable, "-m", "clustermend_worker", *map(str, arguments)], env

    return prepare
