"""Render the chart with Helm, which needs no cluster for that."""

import json
import shutil
import subprocess
import tempfile
import tomllib
from pathlib import Path

import yaml

from tests.servers import require

ROOT = Path(__file__).parents[2]
CHART = ROOT / "helm"

EVERYTHING = {
    "image": {"repository": "registry.example/clustermend", "tag": "v7"},
    "imagePullSecrets": [{"name": "pull"}],
    "settings": {"collection": "shops", "model": "eta", "eta": 0.8, "outbox_limit": 10_000_000},
    "secretFiles": {
        "redis_password_file": {"name": "redis", "key": "password"},
        "kafka_ca_file": {"name": "kafka", "key": "ca.crt"},
    },
    "extraEnv": [{"name": "CLUSTERMEND_LOG_LEVEL", "value": "debug"}],
    "extraEnvFrom": [{"secretRef": {"name": "more"}}],
    "serviceAccountName": "mender",
    "priorityClassName": "high",
    "podAnnotations": {"team": "search"},
    "podLabels": {"team": "search"},
    "nodeSelector": {"pool": "general"},
    "tolerations": [{"key": "spot", "operator": "Exists"}],
    "affinity": {
        "podAntiAffinity": {
            "requiredDuringSchedulingIgnoredDuringExecution": [{"topologyKey": "host"}]
        }
    },
    "topologySpreadConstraints": [
        {"maxSkew": 1, "topologyKey": "zone", "whenUnsatisfiable": "ScheduleAnyway"}
    ],
    "service": {"port": 80, "annotations": {"prometheus.io/scrape": "true"}},
    "podDisruptionBudget": {"maxUnavailable": "25%"},
    "serviceMonitor": {"enabled": True, "labels": {"release": "monitoring"}},
    "prometheusRule": {"enabled": True, "labels": {"release": "monitoring"}},
    "dashboard": {"enabled": True, "annotations": {"grafana_folder": "search"}},
    "keda": {
        "enabled": True,
        "lagThreshold": 10_000_000,
        "triggerAuthentication": "kafka",
        "metadata": {"tls": "enable"},
    },
    "networkPolicy": {
        "enabled": True,
        "ingressFrom": [{"namespaceSelector": {"matchLabels": {"name": "monitoring"}}}],
        "egress": [{"ports": [{"port": 6379}, {"port": 9092}]}],
    },
    "load": {
        "enabled": True,
        "args": ["/data/shops.csv", "--text", "name,address"],
        "volume": {"persistentVolumeClaim": {"claimName": "shops"}},
    },
    "sync": {
        "enabled": True,
        "args": ["/data/tonight.csv"],
        "volume": {"persistentVolumeClaim": {"claimName": "shops"}},
    },
    "rebuild": {"enabled": True},
}


# `helm template` leaves the notes out, unless they pass for a resource.
_NOTES = """
kind: Notes
text: {{ include (print .Template.BasePath "/NOTES.txt") . | toJson }}
"""


class HelmError(Exception):
    pass


def helm(*arguments, values=None):
    """What a command prints."""
    require("helm")
    command = ["helm", *arguments, "--values", "-"]
    run = subprocess.run(command, input=json.dumps(values or {}), capture_output=True, text=True)
    if run.returncode:
        raise HelmError(run.stdout + run.stderr)
    return run.stdout


class Release:
    """What Helm would install with these values and flags."""

    def __init__(self, values=None, *flags, name="shops", namespace="search"):
        with tempfile.TemporaryDirectory() as folder:
            chart = shutil.copytree(CHART, Path(folder) / "chart")
            (chart / "templates/notes.yaml").write_text(_NOTES)
            text = helm("template", name, chart, "--namespace", namespace, *flags, values=values)
        self.resources = list(filter(None, yaml.safe_load_all(text)))
        self.resources.remove(notes := self.one("Notes"))
        self.notes = notes["text"]

    def all(self, kind):
        return [resource for resource in self.resources if resource["kind"] == kind]

    def one(self, kind):
        (resource,) = self.all(kind)
        return resource

    def file(self, name):
        """A file of one of the ConfigMaps."""
        (text,) = (c["data"][name] for c in self.all("ConfigMap") if name in c["data"])
        return text

    @property
    def settings(self):
        return tomllib.loads(self.file("clustermend.toml"))

    @property
    def pods(self):
        """The template of every pod, by the kind of its owner, or a CronJob's command."""
        specs = {r["kind"]: r["spec"] for r in self.resources if "spec" in r}
        for job in self.all("CronJob"):
            specs[job["metadata"]["name"].rpartition("-")[2]] = job["spec"]["jobTemplate"]["spec"]
        templates = {kind: spec["template"] for kind, spec in specs.items() if "template" in spec}
        return templates | {"Pod": self.one("Pod")}
