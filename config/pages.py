"""The generated parts of the manual: the lists of flags, settings, metrics and alerts.

The pages themselves are ordinary Markdown files. Each function here returns a page with the text
between its marks, `<!-- NAME -->` and `<!-- end -->`, made afresh from the code.
"""

import json
import textwrap
from pathlib import Path

import yaml
from prometheus_client.metrics import MetricWrapperBase
from pydantic import SecretStr
from typer.core import TyperArgument

from benchmarks.experiments.markdown import fill
from clustermend_worker.cli import COMMANDS, application
from clustermend_worker.service.metrics import Metrics
from clustermend_worker.settings import Settings
from clustermend_worker.web.metrics import WebMetrics

_REFERENCE = Path(__file__).parents[1] / "docs" / "reference"

# The title of each section of the settings, by the name of its first setting.
_SECTIONS = {
    "collection": "The collection and its edits",
    "redis_url": "Redis",
    "kafka_bootstrap_servers": "Kafka",
    "batch_size": "Batches and retention",
    "http_host": "The worker's process",
    "api_host": "The API and the console",
}
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤"}
# The titles of two panels in `--help`. Many commands share their flags, which have their own pages.
_READING_PANEL = "Reading"
_SETTINGS_PANEL = "Settings"


def commands_page():
    """Return the page of commands, with the help of each command and its flags."""
    parts = []
    for name, command in application(COMMANDS).commands.items():
        parts += _describe_command(name, command)
    return _filled("commands.md", flags=parts)


def settings_page():
    """Return the page of settings, with a table for each section."""
    parts = []
    for title, settings in settings_sections().items():
        rows = [
            (f"`{name}`", f"`{default}`" if default else "unset", _limits(name), meaning)
            for name, default, meaning in settings
        ]
        parts += [f"## {title}", _table(("setting", "default", "limits", "meaning"), rows)]
    return _filled("settings.md", settings=parts)


def metrics_page():
    """Return the page of metrics, with a table of the metrics and a section for each alert."""
    rows = []
    for metric in (*vars(Metrics()).values(), *vars(WebMetrics()).values()):
        if isinstance(metric, MetricWrapperBase):
            (family,) = metric.describe()
            name = f"{family.name}_total" if family.type == "counter" else family.name
            labels = ", ".join(f"`{label}`" for label in metric._labelnames)
            rows.append((f"`{name}`", family.type, labels, family.documentation))
    table = _table(("metric", "type", "labels", "meaning"), rows)

    sections = []
    for rule in alerts():
        wait = f"after {rule['for']}" if "for" in rule else "at once"
        annotations = rule["annotations"]
        summary = f"{rule['labels']['severity'].capitalize()}, {wait}. {annotations['description']}"
        sections += [f"### {rule['alert']}", _paragraph(summary), _paragraph(annotations["action"])]
    return _filled("metrics.md", metrics=[table], alerts=sections)


def settings_sections():
    """Return the settings of each section, by its title.

    A setting is given as its name, its default as TOML (empty if it is unset) and its meaning.
    """
    sections = {}
    for name, field in Settings.model_fields.items():
        if name in _SECTIONS:
            section = sections[_SECTIONS[name]] = []
        default = field.default
        value = default.get_secret_value() if isinstance(default, SecretStr) else default
        meaning = " ".join(field.description.split())
        section.append((name, "" if value is None else json.dumps(value), meaning))
    return sections


def alerts():
    """Return the rules of config/alerts.yml."""
    groups = yaml.safe_load(Path(__file__).with_name("alerts.yml").read_text())["groups"]
    return [rule for group in groups for rule in group["rules"]]


def _describe_command(name, command, described=()):
    """Return the paragraphs about a command and its subcommands.

    `described` names the flags that the parent command's section has already listed.
    """
    parts = [f"### `{name}`", _paragraph(command.help)]
    parts += _describe_flags([p for p in command.params if p.name not in described])
    subcommands = getattr(command, "commands", {})
    if subcommands:
        names = [{parameter.name for parameter in inner.params} for inner in subcommands.values()]
        shared = set.intersection(*names)
        first = next(iter(subcommands.values()))
        parts.append(f"Every subcommand of `{name}` takes these flags:")
        parts += _describe_flags([p for p in first.params if p.name in shared])
        for inner_name, inner in subcommands.items():
            parts += _describe_command(f"{name} {inner_name}", inner, shared)
    return parts


def _describe_flags(parameters):
    """Return a table of a command's own flags, and a sentence for each panel of shared flags."""
    rows, settings, reads_files = [], [], False
    for parameter in parameters:
        if parameter.rich_help_panel == _READING_PANEL:
            reads_files = True
        elif parameter.rich_help_panel == _SETTINGS_PANEL:
            settings.append(f"`{parameter.opts[0]}`")
        elif not parameter.hidden:
            rows.append((_spelling(parameter), _default(parameter), parameter.help or ""))
    parts = [_table(("argument or flag", "default", "meaning"), rows)] if rows else []
    if reads_files:
        parts.append("It takes the [flags for reading files](files.md#flags).")
    if settings:
        parts.append(_paragraph(f"Flags for [settings](settings.md): {', '.join(settings)}."))
    return parts


def _spelling(parameter):
    if isinstance(parameter, TyperArgument):
        return f"`{parameter.name.upper()}`"
    if parameter.is_flag:
        return ", ".join(f"`{flag}`" for flag in (*parameter.opts, *parameter.secondary_opts))
    return f"`{parameter.opts[0]} {parameter.metavar or parameter.name.upper()}`"


def _default(parameter):
    if parameter.required:
        return "required"
    if parameter.default is None or parameter.default is False:
        return ""
    return "on" if parameter.default is True else f"`{parameter.default}`"


def _filled(page, **sections):
    """Return a reference page with each section's paragraphs between its marks."""
    texts = {name: "\n\n".join(paragraphs) for name, paragraphs in sections.items()}
    return fill((_REFERENCE / page).read_text("utf-8"), texts)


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
    return " ".join(text.split()).replace("|", r"\|").replace("<", "&lt;")


def _paragraph(text):
    return textwrap.fill(" ".join(text.split()), 100, break_on_hyphens=False)
