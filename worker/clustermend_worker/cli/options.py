"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

_PANEL = "Settings"

Config = Annotated[
    Path | None, Option("--config", help="A TOML settings file.", rich_help_panel=_PANEL)
]
Collection = Annotated[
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
HttpPort = Annotated[int | None, Option("--http-port", help="Its port.", rich_help_panel=_PANEL)]
Json = Annotated[bool, Option("--json", help="Print JSON, for programs.")]
