"""The flags that several commands share."""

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

_PANEL = "Settings"

Config = Annotated[
    Path | None, Option("--config", help="A TOML settings file.", rich_help_panel=_PANEL)
]
CollectionFlag = Annotated[
    str | None, Option("--collection", help="The collection's name.", rich_help_panel=_PANEL)
]
RedisUrl = Annotated[
    str | None, Option("--redis-url", help="redis:// or rediss://.", rich_help_panel=_PANEL)
]
KafkaServers = Annotated[
    str | None,
    Option("--kafka-bootstrap-servers", help="Comma-separated host:port.", rich_help_panel=_PANEL),
]
ModelFlag = Annotated[
    str | None,
    Option(
        "--model",
        help="adaptive, eta, correlation, unrestricted or threshold.",
        rich_help_panel=_PANEL,
    ),
]
Eta = Annotated[
    float | None,
    Option(
        "--eta", help="The share of a cluster that a merge vouches for.", rich_help_panel=_PANEL
    ),
]
TreeFlag = Annotated[
    str | None, Option("--tree", help="global, robust or local.", rich_help_panel=_PANEL)
]
HttpHost = Annotated[
    str | None, Option("--http-host", help="Where /metrics is served.", rich_help_panel=_PANEL)
]
HttpPort = Annotated[
    int | None, Option("--http-port", help="The port of /metrics.", rich_help_panel=_PANEL)
]
ApiHost = Annotated[
    str | None, Option("--api-host", help="Where the console is served.", rich_help_panel=_PANEL)
]
ApiPort = Annotated[
    int | None, Option("--api-port", help="The port of the console.", rich_help_panel=_PANEL)
]
TokensFile = Annotated[
    Path | None, Option("--api-tokens-file", help="The logins.", rich_help_panel=_PANEL)
]
Json = Annotated[bool, Option("--json", help="Print JSON, for programs.")]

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
REDIS, KAFKA = "redis_url", "kafka_bootstrap_servers"

_Command = Callable[..., None]


def with_settings(*flags: str, warn: bool = True) -> Callable[[_Command], _Command]:
    """Give a command --config, --collection and these flags in place of its parameter `settings`.

    Unless `warn` is false, a misspelt variable in the environment is pointed out.
    """
    names = ["config", "collection", *flags]

    def decorate(command: _Command) -> _Command:
        @wraps(command)
        def run(**arguments: Any) -> None:
            settings = load_settings(**{name: arguments.pop(name) for name in names})
            for complaint in unknown_variables() if warn else ():
                print(f"warning: {printable(complaint)}", file=sys.stderr)
            command(settings=settings, **arguments)

        own = signature(command).parameters.values()
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in own if p.name != "settings"]
        parameters += [
            Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=_FLAGS[name])
            for name in names
        ]
        run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def parse_time(flag: str, text: str | None) -> datetime | None:
    """A time without an offset is in UTC."""
    try:
        time = None if text is None else datetime.fromisoformat(text)
    except ValueError:
        raise UserError(f"{flag} takes a time like 2026-01-05T10:00:00Z, not {text!r}") from None
    return time.replace(tzinfo=UTC) if time and time.tzinfo is None else time


def print_json(value: object) -> None:
    """One line, in ASCII, so that it reads the same under any locale."""
    print(json.dumps(msgspec.to_builtins(value)), flush=True)
