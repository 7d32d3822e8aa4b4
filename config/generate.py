"""Write the files that are made from the code and the alert rules. `make config` runs this."""

import json
import textwrap
from pathlib import Path

from clustermend_worker.settings import Settings
from config.asyncapi import asyncapi_file
from config.pages import commands_page, metrics_page, settings_page, settings_sections

ROOT = Path(__file__).parents[1]

_HEADER = """\
# Every setting, at its default. Copy this file, uncomment what you change, and name the copy with
# --config or CLUSTERMEND_CONFIG. The environment (CLUSTERMEND_ and the name in capitals) overrides
# the file, and flags override both. An empty value below means that the setting is unset.
# Made from worker/clustermend_worker/settings.py by `make config`.
"""


def settings_file():
    """Return the example settings file, which has every setting as a comment."""
    lines = [_HEADER]
    for title, settings in settings_sections().items():
        lines += [f"# --- {title} ".ljust(100, "-"), ""]
        for name, default, meaning in settings:
            lines += textwrap.wrap(meaning, 100, initial_indent="# ", subsequent_indent="# ")
            lines += [f"#{name} = {default}".rstrip(), ""]
    return "\n".join(lines)


def values_schema():
    """Return the schema of the chart's values, with the current settings in it."""
    known = Settings.model_json_schema()["properties"]
    settings = {name: _for_helm(known[name]) for name in known if not name.endswith("password")}
    settings["redis_url"]["not"] = {"pattern": "://[^/]*:[^/]*@|[?&]password="}
    settings["redis_url"]["description"] += " Give its password through secretFiles."
    settings["http_port"] |= {"minimum": 1, "description": "The port of a worker."}
    settings["api_port"] |= {"minimum": 1, "description": "The port of the API."}
    schema = json.loads((ROOT / "helm/values.schema.json").read_text())
    schema["definitions"]["fileSetting"] = {"enum": [n for n in known if n.endswith("_file")]}
    schema["definitions"]["settings"] = {
        "type": "object",
        "additionalProperties": False,
        "required": ["collection", "kafka_bootstrap_servers", "http_port", "shutdown_seconds"],
        "properties": settings,
    }
    return json.dumps(schema, indent=2) + "\n"


def _for_helm(schema):
    """Turn Pydantic's schema of one setting into a schema that Helm's values can satisfy."""
    given, *unset = schema.get("anyOf", [{}])
    dropped = ("anyOf", "default", "format", "title", "writeOnly")
    kept = {key: value for key, value in (given | schema).items() if key not in dropped}
    kept["description"] = " ".join(kept["description"].split())
    types = [kept["type"]]
    if types == ["number"]:  # Helm's --set reads 0.7 as text.
        types.append("string")
        kept["pattern"] = r"^[0-9]*\.?[0-9]+$"
    if unset:
        types.append("null")
        kept.get("enum", []).append(None)
    return kept | {"type": types if len(types) > 1 else types[0]}


FILES = {
    "config/asyncapi.yaml": asyncapi_file,
    "config/clustermend.toml": settings_file,
    "docs/reference/commands.md": commands_page,
    "docs/reference/metrics.md": metrics_page,
    "docs/reference/settings.md": settings_page,
    "helm/values.schema.json": values_schema,
}

if __name__ == "__main__":
    for path, make in FILES.items():
        (ROOT / path).write_text(make(), "utf-8")
