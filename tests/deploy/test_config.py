"""The files in config/, without a worker."""

import re
import shutil
import subprocess
import tomllib

import pytest
import yaml

from clustermend_worker.files.settings_file import load_settings
from clustermend_worker.sandbox.embedded import default_settings
from clustermend_worker.settings import Settings
from config.generate import FILES
from config.pages import alerts
from tests.deploy.chart import ROOT
from tests.servers import require


def promtool(*arguments):
    require("promtool")
    run = subprocess.run(["promtool", *arguments], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize("path", FILES)
def test_generated_files_are_current(path):
    assert (ROOT / path).read_text("utf-8") == FILES[path](), "run `make config`"


def test_the_settings_file_has_every_setting_at_its_default(tmp_path):
    text = (ROOT / "config/clustermend.toml").read_text()
    assert re.findall(r"(?m)^#(\w+) =", text) == list(Settings.model_fields)
    uncommented = tmp_path / "all.toml"
    uncommented.write_text(re.sub(r"(?m)^#(\w+ = )", r"\1", text))
    assert "batch_size" in tomllib.loads(uncommented.read_text())
    assert load_settings(uncommented).model_dump() == default_settings().model_dump()


@pytest.mark.parametrize("page", ["settings", "security"])
def test_the_manuals_settings_files_are_accepted(page, tmp_path):
    examples = re.findall(
        r"(?s)```toml\n(.*?)```", (ROOT / f"docs/reference/{page}.md").read_text()
    )
    assert examples
    for example in examples:
        (tmp_path / "example.toml").write_text(example)
        assert load_settings(tmp_path / "example.toml").model_fields_set == {
            *tomllib.loads(example)
        }


def test_every_alert_passes_a_unit_test():
    promtool("check", "rules", ROOT / "config/alerts.yml")
    promtool("test", "rules", ROOT / "config/alerts.test.yml")
    cases = yaml.safe_load((ROOT / "config/alerts.test.yml").read_text())["tests"]
    firing = [c["expr"] for case in cases for c in case["promql_expr_test"] if c["exp_samples"]]
    assert set(re.findall(r'alertname="(\w+)"', str(firing))) == {a["alert"] for a in alerts()}


def test_prometheus_accepts_the_compose_files_configuration(tmp_path):
    for name in ("compose/prometheus.yml", "alerts.yml"):
        shutil.copy(ROOT / "config" / name, tmp_path)
    promtool("check", "config", tmp_path / "prometheus.yml")
