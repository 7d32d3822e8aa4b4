"""Every setting, with its default and meaning.

`Settings` itself reads the environment: CLUSTERMEND_ and the name in capitals.
`files.settings_file` adds the flags and the settings file.
"""

import os
import re
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, SecretStr, model_validator
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict

from clustermend.options import DEFAULT_ETA, DEFAULT_MODEL, ModelName, TreeKind, check_model
from clustermend_worker.errors import UserError

PREFIX = "CLUSTERMEND_"
Channel = Literal["feedback", "changes", "results", "dead-letters"]
CHANNELS: tuple[Channel, ...] = get_args(Channel)
# Kubernetes sets these in every pod, for a Service whose name starts like ours.
_SERVICE_LINK = re.compile(r"_SERVICE_(HOST|PORT)|_PORT_\d+_(TCP|UDP)|^CLUSTERMEND_PORT$")
_Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=200)]


class Settings(BaseSettings):
    """The settings of one collection's workers and commands."""

    model_config = SettingsConfigDict(
        env_prefix=PREFIX,
        env_ignore_empty=True,
        frozen=True,
        hide_input_in_errors=True,
        use_attribute_docstrings=True,
    )

    collection: _Name = "default"
    """The clustering to serve. Letters, digits, dots, dashes and underscores."""
    model: ModelName = DEFAULT_MODEL
    """The merge model: adaptive, eta, correlation, unrestricted or threshold."""
    eta: float = DEFAULT_ETA
    """The share of each cluster that a merge report vouches for."""
    tree: TreeKind | None = None
    """global, robust or local. Unset, `load` builds a global tree and workers use that."""
    require_guard: bool = False
    """Reject a report that has no `time`, `items`, or `versions` of its clusters."""
    on_conflict: Literal["overrule", "reject"] = "overrule"
    """overrule or reject: what to do with a report that goes against a decision."""
    trusted_actors: str | None = None
    """Comma-separated actors whose reports take effect. If set, all others are held for review."""
    max_held_reports: int = Field(10_000, ge=1)
    """The most reports that wait for an operator. Further ones are rejected."""
    place_new_items: bool = False
    """Place a new item that names no cluster, unless its event has `"place": false`."""
    place_threshold: float | None = Field(None, allow_inf_nan=False)
    """The score from which an item joins a cluster. Unset, it is learnt from the collection."""
    embed_model: str | None = None
    """Where the collection's sentence model is, if not where `load --embed` found it."""
    max_moved: int | None = Field(None, ge=1)
    """Reject an edit that moves more items than this, unless its event has `"confirm": true`."""

    redis_url: SecretStr = SecretStr("redis://127.0.0.1:6379/0")
    """redis:// or, for TLS, rediss://. For a cluster, any node."""
    redis_username: str | None = None
    """The ACL user, unless the URL has one."""
    redis_password: SecretStr | None = None
    """The password, unless the URL has one."""
    redis_password_file: Path | None = None
    """A file that holds the password."""
    redis_sentinels: str | None = None
    """Comma-separated host:port of Sentinels. The URL then gives only TLS, user and database."""
    redis_sentinel_master: str = "mymaster"
    """The name under which the Sentinels watch the primary."""
    redis_sentinel_password: SecretStr | None = None
    """The Sentinels' own password."""
    redis_sentinel_password_file: Path | None = None
    """A file that holds the Sentinels' password."""
    redis_ca_file: Path | None = None
    """The authority that signed the server's certificate. Unset, the system's."""
    redis_cert_file: Path | None = None
    """A client certificate."""
    redis_key_file: Path | None = None
    """The client certificate's key."""
    redis_tls_verify: bool = True
    """Verify the server's certificate and name."""
    redis_min_replicas: int | None = Field(None, ge=0)
    """Replicas that must have an edit before it is published. Unset, all that could be promoted."""
    redis_wait_for_fsync: bool = True
    """Publish an edit only once it is in the append-only file, where the server can tell."""
    auto_catch_up: bool = False
    """If Redis has lost published edits, a worker restores them from Kafka without being asked."""

    kafka_bootstrap_servers: str = "127.0.0.1:9092"
    """Comma-separated host:port of brokers."""
    kafka_group_id: str | None = None
    """The workers' consumer group. Unset, clustermend.<collection>."""
    kafka_session_timeout_ms: int = Field(30_000, ge=1)
    """How long a silent worker keeps its partitions."""
    kafka_heartbeat_interval_ms: int = Field(3_000, ge=1)
    """How often a worker tells the group that it is alive."""
    kafka_security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    """PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL."""
    kafka_sasl_mechanism: Literal[
        "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"
    ] = "PLAIN"
    """PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM."""
    kafka_sasl_username: str | None = None
    """The SASL user, or OAuth's client id."""
    kafka_sasl_password: SecretStr | None = None
    """The SASL password, or OAuth's client secret."""
    kafka_sasl_password_file: Path | None = None
    """A file that holds the SASL password."""
    kafka_oauth_token_url: str | None = None
    """Where OAUTHBEARER gets its tokens, with the client's id and secret."""
    kafka_oauth_scope: str | None = None
    """The scope to ask for there."""
    kafka_oauth_token_file: Path | None = None
    """A file that holds the token instead, and that something else keeps fresh."""
    kafka_oauth_extensions: str | None = None
    """Comma-separated name=value, to send along with the token."""
    kafka_ca_file: Path | None = None
    """The authority that signed the brokers' certificates. Unset, the system's."""
    kafka_cert_file: Path | None = None
    """A client certificate."""
    kafka_key_file: Path | None = None
    """The client certificate's key."""
    kafka_tls_verify: bool = True
    """Verify the brokers' certificates and names."""
    kafka_compression: Literal["none", "gzip", "snappy", "lz4", "zstd"] = "none"
    """How outgoing records are compressed: none, gzip, snappy, lz4 or zstd."""
    kafka_publisher: Literal["kafka-python", "librdkafka"] = "kafka-python"
    """The client that sends records. librdkafka, an extra of that name, takes less CPU."""
    kafka_partitions: int = Field(6, ge=1)
    """Partitions of the topics that clustermend creates."""
    kafka_replication_factor: int | None = Field(None, ge=1)
    """Replicas of the topics that clustermend creates. Unset, one on each broker, up to 3."""
    feedback_topic: _Name | None = None
    """Unset, clustermend.<collection>.feedback."""
    changes_topic: _Name | None = None
    """Unset, clustermend.<collection>.changes."""
    results_topic: _Name | None = None
    """Unset, clustermend.<collection>.results."""
    dead_letters_topic: _Name | None = None
    """Unset, clustermend.<collection>.dead-letters."""

    batch_size: int = Field(500, ge=1, le=10_000)
    """The most events in one commit. A worker never waits for a batch to fill."""
    max_record_bytes: int = Field(500_000, ge=30_000, le=900_000)
    """A change larger than this goes out in parts."""
    outbox_limit: int = Field(100_000, ge=1)
    """Workers take no new events while more records than this wait to be published."""
    outbox_takeover_seconds: float = Field(10, gt=0)
    """How long a worker has to publish its commit before another does it too."""
    event_retention_days: float = Field(30, gt=0)
    """How long an event's id is remembered, for duplicates and for undo."""
    history_retention_days: float = Field(30, gt=0)
    """How long an edit can be listed and undone."""
    history_max_edits: int = Field(1_000_000, ge=1)
    """The most edits kept in the history."""
    retired_retention_days: float = Field(365, gt=0)
    """How long a retired cluster id leads to its successors."""

    http_host: str = "127.0.0.1"
    """The address of /metrics, /healthz and /readyz."""
    http_port: int = Field(9464, ge=0, le=65535)
    """Their port; 0 picks a free one."""
    stuck_seconds: float = Field(300, gt=0)
    """/healthz fails once the loop has stood still for this long."""
    shutdown_seconds: float = Field(20, gt=0)
    """How long a stopping worker may take to finish its batch."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """debug, info, warning or error."""
    log_format: Literal["json", "text"] = "json"
    """json or text."""

    api_host: str = "127.0.0.1"
    """The address of the API and the console. Any but loopback needs logins."""
    api_port: int = Field(8470, ge=0, le=65535)
    """Their port; 0 picks a free one."""
    api_public_hosts: str | None = None
    """Comma-separated names by which browsers reach them. If set, no other Host is served."""
    api_tokens_file: Path | None = None
    """Logins by token, as `clustermend token` writes them. It is read again when it changes."""
    api_jwt_keys_url: str | None = None
    """Logins by JWT: the https address of the issuer's keys, as a JWKS."""
    api_jwt_keys_file: Path | None = None
    """Or a file with that JWKS, or with one public key in PEM."""
    api_jwt_issuer: str | None = None
    """The `iss` that a JWT must have."""
    api_jwt_audience: str | None = None
    """The `aud` that it must have."""
    api_jwt_header: str = "Authorization"
    """The header in which the proxy passes it on."""
    api_jwt_actor_claim: str = "email"
    """The claim that names the actor. A JWT without it goes by `sub`."""
    api_jwt_role_claim: str = "groups"
    """The claim that lists the groups. Dots lead into objects."""
    api_jwt_roles: str = "operator=operator,reporter=reporter,viewer=viewer"
    """Comma-separated role=group. The group * is everybody with a valid JWT."""
    api_rate_limit: float | None = Field(None, gt=0)
    """Requests a second for each login, on one replica. Unset, 100; without logins, no limit."""
    api_reconcile_origins: str = "http://127.0.0.1:3333,http://localhost:3333"
    """Comma-separated origins whose pages may use /reconcile. These are OpenRefine's."""

    def topic(self, channel: Channel) -> str:
        """The name of one of the four topics."""
        chosen: str | None = getattr(self, f"{channel.replace('-', '_')}_topic")
        return chosen or f"clustermend.{self.collection}.{channel}"

    @property
    def group(self) -> str:
        """The workers' consumer group."""
        return self.kafka_group_id or f"clustermend.{self.collection}"

    def trusts(self, actor: str | int | None) -> bool:
        """Whether this actor's reports take effect without review."""
        if self.trusted_actors is None:
            return True
        return actor is not None and str(actor) in listed(self.trusted_actors)

    def secret(self, name: str) -> str | None:
        """A password, from the setting `name` or the file in `name`_file."""
        value: SecretStr | None = getattr(self, name)
        if (from_file := self.text_of(f"{name}_file")) is not None:
            return from_file
        return None if value is None else value.get_secret_value()

    def text_of(self, name: str) -> str | None:
        """What the file in a setting holds now."""
        path: Path | None = getattr(self, name)
        try:
            return None if path is None else path.read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
            raise UserError(f"cannot read {name} {path}: {cause}") from None

    def file(self, name: str) -> str | None:
        """The path in a setting, which must exist."""
        path: Path | None = getattr(self, name)
        if path is not None and not path.is_file():
            raise UserError(f"{name} is {path}, but there is no such file")
        return None if path is None else str(path)

    @model_validator(mode="after")
    def _agree(self) -> Self:
        check_model(self.model, self.eta)
        if self.kafka_heartbeat_interval_ms >= self.kafka_session_timeout_ms:
            raise ValueError("kafka_heartbeat_interval_ms must be below kafka_session_timeout_ms")
        names = [self.topic(channel) for channel in CHANNELS]
        if len(set(names)) < len(names):
            raise ValueError(f"the four topics need different names, not {', '.join(names)}")
        return self

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return init_settings, env_settings


def listed(text: str | None) -> list[str]:
    """The entries of a comma-separated setting."""
    return [entry for entry in map(str.strip, (text or "").split(",")) if entry]


def unknown_variables() -> list[str]:
    """A complaint about each CLUSTERMEND_ variable that is no setting."""
    known = [PREFIX + name.upper() for name in (*Settings.model_fields, "config")]
    strays = (name for name in os.environ if name.upper().startswith(PREFIX))
    return [
        no_such_setting(name, known)
        for name in strays
        if name.upper() not in known and not _SERVICE_LINK.search(name)
    ]


def no_such_setting(name: str, known: Iterable[str]) -> str:
    """The complaint about a name, with the known one that it most resembles."""
    close = get_close_matches(
        name, list(known), n=1, cutoff=0.8 if name.startswith(PREFIX) else 0.6
    )
    return f"{name} is not a setting" + (f"; did you mean {close[0]}?" if close else "")
