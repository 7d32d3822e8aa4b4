"""The pages of the manual that list the settings, the metrics and the alerts."""

import json
import textwrap
from pathlib import Path

import yaml
from prometheus_client.metrics import MetricWrapperBase
from pydantic import SecretStr

from clustermend_worker.service.metrics import Metrics
from clustermend_worker.settings import Settings
from clustermend_worker.web.metrics import WebMetrics

# The first setting of each section.
_SECTIONS = {
    "collection": "The collection and its edits",
    "redis_url": "Redis",
    "kafka_bootstrap_servers": "Kafka",
    "batch_size": "Batches and retention",
    "http_host": "The worker's process",
    "api_host": "The API and the console",
}
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤"}

_SETTINGS = """\
<!-- Made from worker/clustermend_worker/settings.py by `make config`. -->
# Settings

A value comes from the first of these that has it:

1. a flag, for the settings that a command's `--help` lists;
2. the environment: `CLUSTERMEND_` and the name in capitals, such as `CLUSTERMEND_REDIS_URL`. An
   empty variable counts as unset;
3. the TOML file named by `--config` or `CLUSTERMEND_CONFIG`. It has no sections.
   [config/clustermend.toml](../config/clustermend.toml) is one to copy;
4. the default below.

```toml
collection = "shops"
redis_url = "redis://redis.internal:6379/0"
kafka_bootstrap_servers = "kafka-1.internal:9092,kafka-2.internal:9092"
require_guard = true
```

A bad value, or an unknown name in the file, stops the command with exit status 2. A worker warns
about `CLUSTERMEND_` variables that are no setting. Settings are read once, at the start.
[security.md](security.md) shows how the TLS and password settings go together.
"""

_METRICS = """\
<!-- Made from the worker's service/metrics.py and config/alerts.yml by `make config`. -->
# Metrics and alerts

A worker serves three routes on `http_host`:`http_port`, by default 127.0.0.1:9464.

| route | answers |
|---|---|
| `/metrics` | the metrics below, for Prometheus |
| `/readyz` | 200 while the worker has Redis, Kafka and its collection; otherwise 503 |
| `/healthz` | 200, even in an outage, unless the loop has been stuck for `stuck_seconds` |

## Metrics

Labels take values from fixed sets, never ids. Every worker reads the gauges that describe the
collection from Redis, so aggregate those with `max`. Add up `consumer_lag`, `ready` and all the
counters with `sum`. `consumer_lag` is read from Kafka about every five seconds.

Those with `api` in their name come from `serve`, which has the same three routes on `api_port`.
It is ready while Redis answers.

{metrics}

On Linux there are also the usual process metrics, as `clustermend_process_*`.
[config/dashboard.json](../config/dashboard.json) is a Grafana dashboard of all this.

## Alerts

The rules are in [config/alerts.yml](../config/alerts.yml), and [deploy.md](deploy.md) says how to
install them. Their thresholds are starting points. After changing one, change its case in
`config/alerts.test.yml` and run `promtool test rules config/alerts.test.yml`.
"""


def settings_sections():
    """By title, each setting's name, its default as TOML (empty if unset) and its meaning."""
    sections = {}
    for name, field in Settings.model_fields.items():
        if name in _SECTIONS:
            section = sections[_SECTIONS[name]] = []
        default = field.default
        value = default.get_secret_value() if isinstance(default, SecretStr) else default
        meaning = " ".join(field.description.split())
        section.append((name, "" if value is None else json.dumps(value), meaning))
    return sections


def settings_page():
    parts = [_SETTINGS]
    for title, settings in settings_sections().items():
        rows = [
            (f"`{name}`", f"`{default}`" if default else "unset", _limits(name), meaning)
            for name, default, meaning in settings
        ]
        parts += [f"## {title}\n", _table(("setting", "default", "limits", "meaning"), rows) + "\n"]
    return "\n".join(parts)


def metrics_page():
    rows = []
    for metric in (*vars(Metrics()).values(), *vars(WebMetrics()).values()):
        if isinstance(metric, MetricWrapperBase):
            (family,) = metric.describe()
            name = family.name + "_total" * (family.type == "counter")
            labels = ", ".join(f"`{label}`" for label in metric._labelnames)
            rows.append((f"`{name}`", family.type, labels, family.documentation))
    parts = [_METRICS.format(metrics=_table(("metric", "type", "labels", "meaning"), rows))]
    for rule in alerts():
        wait = f"after {rule['for']}" if "for" in rule else "at once"
        told = rule["annotations"]
        text = f"{rule['labels']['severity'].capitalize()}, {wait}. {told['description']}"
        parts += [f"### {rule['alert']}\n", _paragraph(text), _paragraph(told["action"])]
    return "\n".join(parts)


def alerts():
    """The rules of config/alerts.yml."""
    groups = yaml.safe_load(Path(__file__).with_name("alerts.yml").read_text())["groups"]
    return [rule for group in groups for rule in group["rules"]]


def _limits(name):
    return ", ".join(
        f"{sign} {getattr(limit, bound)}"
        for limit in Settings.model_fields[name].metadata
        for bound, sign in _BOUNDS.items()
        if hasattr(limit, bound)
    )


def _table(header, rows):
    lines = ["| " + " | ".join(map(_cell, row)) + " |" for row in (header, *rows)]
    lines.insert(1, "|---" * len(header) + "|")
    return "\n".join(lines)


def _cell(text):
    return text.replace("|", r"\|").replace("<", "&lt;")


def _paragraph(text):
    return textwrap.fill(text, 100, break_on_hyphens=False) + "\n"
