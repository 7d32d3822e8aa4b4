"""The flags that several commands share, and helpers for their input and output."""

import json
import sys
from collections.abc import Callable
from datetime import UTC, datetime
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import msgspec
from typer import Option

from clustermend_worker.errors import UserError
from clustermend_worker.files.settings_file import load_settings
from clustermend_worker.formatting import printable
from clustermend_worker.settings import unknown_variables

_PANEL = "Settings"  # The heading under which `--help` lists the flags that override settings.

Config = Annotated[
    Path | None, Option("--config", help="A TOML settings file.", rich_help_panel=_PANEL)
]
CollectionFlag = Annotated[
    str | None, Option("--collection", help="The collection's name.", rich_help_panel=_PANEL)
]
RedisUrl = Annotated[
    str | None,
    Option("--redis-url", help="The URL of Redis: redis:// or rediss://.", rich_help_panel=_PANEL),
]
KafkaServers = Annotated[
    str | None,
    Option(
        "--kafka-bootstrap-servers",
        help="Kafka's brokers, as host:port with commas between them.",
        rich_help_panel=_PANEL,
    ),
]
ModelFlag = Annotated[
    str | None,
    Option(
        "--model",
        help="The model: adaptive, eta, correlation, unrestricted or threshold.",
        rich_help_panel=_PANEL,
    ),
]
Eta = Annotated[
    float | None,
    Option(
        "--eta",
        help="The share of each cluster that a merge report says is the same thing.",
        rich_help_panel=_PANEL,
    ),
]
TreeFlag = Annotated[
    str | None,
    Option("--tree", help="The kind of tree: global, robust or local.", rich_help_panel=_PANEL),
]
HttpHost = Annotated[
    str | None,
    Option("--http-host", help="The address that serves /metrics.", rich_help_panel=_PANEL),
]
HttpPort = Annotated[
    int | None, Option("--http-port", help="The port of /metrics.", rich_help_panel=_PANEL)
]
ApiHost = Annotated[
    str | None,
    Option("--api-host", help="The address that serves the console.", rich_help_panel=_PANEL),
]
ApiPort = Annotated[
    int | None, Option("--api-port", help="The port of the console.", rich_help_panel=_PANEL)
]
TokensFile = Annotated[
    Path | None,
    Option("--api-tokens-file", help="The file of login tokens.", rich_help_panel=_PANEL),
]
Json = Annotated[bool, Option("--json", help="Print JSON, for programs.")]

# The flags that `with_settings` can add to a command, by parameter name.
_FLAGS = {
    "config": Config,
    "collection": CollectionFlag,
    "redis_url": RedisUrl,
    "kafka_bootstrap_servers": KafkaServers,
    "model": ModelFlag,
    "eta": Eta,
    "tree": TreeFlag,
    "http_host": HttpHost,
    "http_port": HttpPort,
    "api_host": ApiHost,
    "api_port": ApiPort,
    "api_tokens_file": TokensFile,
}
REDIS = "redis_url"
KAFKA = "kafka_bootstrap_servers"

_Command = Callable[..., None]


def with_settings(*flags: str, warn: bool = True) -> Callable[[_Command], _Command]:
    """Return a decorator that replaces a command's `settings` parameter with flags.

    The command gets --config, --collection and `flags`. When it runs, these are combined with the
    environment and the settings file, and passed to it as one `Settings`.

    Args:
        flags: names of further settings to offer as flags, from `_FLAGS`.
        warn: whether to warn of environment variables that look like misspelt settings.
    """
    names = ["config", "collection", *flags]

    def decorate(command: _Command) -> _Command:
        @wraps(command)
        def run(**arguments: Any) -> None:
            settings = load_settings(**{name: arguments.pop(name) for name in names})
            if warn:
                for warning in unknown_variables():
                    print(f"warning: {printable(warning)}", file=sys.stderr)
            command(settings=settings, **arguments)

        # Typer makes the flags from a function's signature, so `run` must declare them there.
        declared = signature(command).parameters.values()
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in declared if p.name != "settings"]
        parameters += [
            Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=_FLAGS[name])
            for name in names
        ]
        run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def parse_time(flag: str, text: str | None) -> datetime | None:
    """Parse a flag's value as a time, in UTC unless it has an offset. None stays None."""
    if text is None:
        return None
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise UserError(f"{flag} takes a time like 2026-01-05T10:00:00Z, not {text!r}") from None
    return time.replace(tzinfo=UTC) if time.tzinfo is None else time


def print_json(value: object) -> None:
    """Print a value as one line of JSON, in ASCII so that it reads the same under any locale."""
    print(json.dumps(msgspec.to_builtins(value)), flush=True)
