"""The Dockerfile and the Compose file, as far as they can be checked without containers."""

import json
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import yaml

from clustermend_worker.files.settings_file import load_settings
from clustermend_worker.settings import PREFIX
from tests.deploy.chart import ROOT, Release
from tests.servers.kafka import VERSION

DOCKERFILE = (ROOT / "Dockerfile").read_text()
SERVICES = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def tool(name, *arguments):
    command = [Path(sys.executable).with_name(name), *arguments]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


def test_hadolint_finds_nothing():
    tool("hadolint", "--failure-threshold", "style", ROOT / "Dockerfile")


def test_what_the_image_copies_builds_the_whole_package(tmp_path):
    allowed = re.findall(r"(?m)^!(.+)", (ROOT / ".dockerignore").read_text())
    lines = re.findall(r"(?m)^COPY (?!--from)(.+) \S+$", DOCKERFILE)
    copied = [name for line in lines for name in line.split()]
    assert sorted(copied) == sorted(allowed)
    for name in copied:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, tmp_path / name)
    tool("pyproject-build", "--wheel", "--no-isolation", tmp_path)
    (wheel,) = tmp_path.glob("dist/*.whl")
    sources = {
        path.relative_to(tmp_path / folder).as_posix()
        for folder in ("core", "worker")
        for path in (tmp_path / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == sources
    extras = re.search(r"ARG EXTRAS=(\S+)", DOCKERFILE)[1].split(",")
    assert set(extras) <= set(PROJECT["optional-dependencies"])


def test_the_image_and_the_chart_agree():
    pod = Release().pods["Deployment"]["spec"]
    (container,) = pod["containers"]
    said = dict(re.findall(r"(?m)^(USER|EXPOSE|ENTRYPOINT|CMD) (.+)", DOCKERFILE))
    assert said["USER"] == "{runAsUser}:{runAsGroup}".format(**pod["securityContext"])
    assert int(said["EXPOSE"]) == container["ports"][0]["containerPort"]
    assert json.loads(said["ENTRYPOINT"]) + json.loads(said["CMD"]) == container["command"]
    assert SERVICES["worker"]["image"] == container["image"]


def test_the_compose_file_fits_its_schema():
    tool("check-jsonschema", "--builtin-schema", "vendor.compose-spec", ROOT / "compose.yaml")


def test_compose_publishes_on_loopback_and_mounts_files_that_exist():
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for source, *_ in (volume.split(":") for volume in service.get("volumes", [])):
            assert not source.startswith(".") or (ROOT / source).is_file()


def test_the_compose_services_find_each_other(monkeypatch):
    for name, value in SERVICES["worker"]["environment"].items():
        monkeypatch.setenv(name, value)
    settings = load_settings()
    named = {PREFIX + name.upper() for name in settings.model_fields_set}
    assert named == set(SERVICES["worker"]["environment"])
    listeners = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"].split(",")
    assert f"CONTAINERS://{settings.kafka_bootstrap_servers}" in listeners
    assert SERVICES["kafka"]["image"] == f"apache/kafka:{VERSION}"
    (job,) = yaml.safe_load((ROOT / "config/compose/prometheus.yml").read_text())["scrape_configs"]
    scraped = [(*found["names"], found["port"]) for found in job["dns_sd_configs"]]
    assert scraped == [("worker", settings.http_port), ("console", settings.api_port)]
