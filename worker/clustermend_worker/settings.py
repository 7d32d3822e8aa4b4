"""Every setting, with its default and its description.

`Settings` itself reads only the environment, where a variable is CLUSTERMEND_ followed by the
setting's name in capitals. `files.settings_file` adds the flags and the settings file.

The docstring under each setting is written for users. `make config` copies it to
docs/reference/settings.md, config/clustermend.toml and the chart's schema.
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
# For a Service whose name starts with "clustermend", Kubernetes sets variables like these in every
# pod. They are not misspelt settings.
_KUBERNETES_VARIABLE = re.compile(r"_SERVICE_(HOST|PORT)|_PORT_\d+_(TCP|UDP)|^CLUSTERMEND_PORT$")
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
    """The name of the collection to serve. It may have letters, digits, dots, dashes and
    underscores."""
    model: ModelName = DEFAULT_MODEL
    """The model that turns reports into edits: adaptive, eta, correlation, unrestricted or
    threshold."""
    eta: float = DEFAULT_ETA
    """What a merge report is taken to mean: at least this fraction of each cluster is the same
    thing."""
    tree: TreeKind | None = None
    """The kind of tree that the models use: global, robust or local. If unset, `load` builds a
    global tree and workers use the stored tree."""
    require_guard: bool = False
    """Reject a split, merge or keep that has no guard: no `time`, no `items`, and no `versions` of
    its clusters."""
    on_conflict: Literal["overrule", "reject"] = "overrule"
    """What to do with a report that contradicts an earlier decision: overrule the decision, or
    reject the report."""
    trusted_actors: str | None = None
    """Comma-separated actors whose reports take effect at once. If set, reports from anyone else
    are held for review."""
    max_held_reports: int = Field(10_000, ge=1)
    """The maximum number of reports that wait for review. Further ones are rejected."""
    place_new_items: bool = False
    """Find a cluster for each new item whose `add` event names none, unless the event has `"place":
    false`."""
    place_threshold: float | None = Field(None, allow_inf_nan=False)
    """The minimum score at which a placed item joins a cluster. If unset, it is learnt from the
    collection."""
    embed_model: str | None = None
    """The folder or Hugging Face name of the collection's sentence model, if it is not where `load
    --embed` found it."""
    max_moved: int | None = Field(None, ge=1)
    """Reject an edit that moves more items than this, unless its event has `"confirm": true`."""

    redis_url: SecretStr = SecretStr("redis://127.0.0.1:6379/0")
    """The address of Redis: redis://, or rediss:// for TLS. For Redis Cluster, give any node."""
    redis_username: str | None = None
    """The Redis ACL user, unless `redis_url` has one."""
    redis_password: SecretStr | None = None
    """The Redis password, unless `redis_url` has one."""
    redis_password_file: Path | None = None
    """A file that holds the Redis password."""
    redis_sentinels: str | None = None
    """Comma-separated host:port addresses of Redis Sentinels. If set, `redis_url` gives only the
    choice of TLS, the user and the database."""
    redis_sentinel_master: str = "mymaster"
    """The name under which the Sentinels monitor the primary."""
    redis_sentinel_password: SecretStr | None = None
    """The password of the Sentinels themselves."""
    redis_sentinel_password_file: Path | None = None
    """A file that holds the Sentinels' password."""
    redis_ca_file: Path | None = None
    """A PEM file with the certificate authority that signed Redis's certificate. If unset, the
    system's authorities are used."""
    redis_cert_file: Path | None = None
    """A PEM file with the client certificate for Redis."""
    redis_key_file: Path | None = None
    """A PEM file with the private key of `redis_cert_file`."""
    redis_tls_verify: bool = True
    """Verify Redis's certificate and host name."""
    redis_min_replicas: int | None = Field(None, ge=0)
    """The number of replicas that must have an edit before it is published. If unset, every replica
    that could be promoted must have it."""
    redis_wait_for_fsync: bool = True
    """Publish an edit only after Redis has written it to the append-only file on disk, if the
    server can confirm that."""
    auto_catch_up: bool = False
    """If Redis has lost edits that were published, let a worker restore them from Kafka
    automatically."""

    kafka_bootstrap_servers: str = "127.0.0.1:9092"
    """Comma-separated host:port addresses of Kafka brokers."""
    kafka_group_id: str | None = None
    """The workers' consumer group. If unset, it is clustermend.<collection>."""
    kafka_session_timeout_ms: int = Field(30_000, ge=1)
    """How long a worker keeps its partitions after its last heartbeat."""
    kafka_heartbeat_interval_ms: int = Field(3_000, ge=1)
    """How often a worker sends a heartbeat to its consumer group."""
    kafka_security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    """The protocol for connecting to the brokers: PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL."""
    kafka_sasl_mechanism: Literal[
        "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"
    ] = "PLAIN"
    """The SASL mechanism: PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM."""
    kafka_sasl_username: str | None = None
    """The SASL user name, or the client id for OAUTHBEARER."""
    kafka_sasl_password: SecretStr | None = None
    """The SASL password, or the client secret for OAUTHBEARER."""
    kafka_sasl_password_file: Path | None = None
    """A file that holds the SASL password."""
    kafka_oauth_token_url: str | None = None
    """The endpoint from which OAUTHBEARER requests tokens, with the client id and secret."""
    kafka_oauth_scope: str | None = None
    """The scope to request from `kafka_oauth_token_url`."""
    kafka_oauth_token_file: Path | None = None
    """A file that holds the OAuth token, in place of `kafka_oauth_token_url`. Another program must
    keep it up to date."""
    kafka_oauth_extensions: str | None = None
    """Comma-separated name=value SASL extensions to send with the OAuth token."""
    kafka_ca_file: Path | None = None
    """A PEM file with the certificate authority that signed the brokers' certificates. If unset,
    the system's authorities are used."""
    kafka_cert_file: Path | None = None
    """A PEM file with the client certificate for Kafka."""
    kafka_key_file: Path | None = None
    """A PEM file with the private key of `kafka_cert_file`."""
    kafka_tls_verify: bool = True
    """Verify the brokers' certificates and host names."""
    kafka_compression: Literal["none", "gzip", "snappy", "lz4", "zstd"] = "none"
    """How outgoing records are compressed: none, gzip, snappy, lz4 or zstd."""
    kafka_publisher: Literal["kafka-python", "librdkafka"] = "kafka-python"
    """The client library that sends records: kafka-python or librdkafka. librdkafka takes less CPU,
    and needs the pip extra of that name."""
    kafka_partitions: int = Field(6, ge=1)
    """The number of partitions in each topic that clustermend creates."""
    kafka_replication_factor: int | None = Field(None, ge=1)
    """The replication factor of the topics that clustermend creates. If unset, it is the number of
    brokers, up to 3."""
    feedback_topic: _Name | None = None
    """The topic of incoming events. If unset, it is clustermend.<collection>.feedback."""
    changes_topic: _Name | None = None
    """The topic of changes to clusters. If unset, it is clustermend.<collection>.changes."""
    results_topic: _Name | None = None
    """The topic of the events' results. If unset, it is clustermend.<collection>.results."""
    dead_letters_topic: _Name | None = None
    """The topic of records that could not be handled. If unset, it is
    clustermend.<collection>.dead-letters."""

    batch_size: int = Field(500, ge=1, le=10_000)
    """The maximum number of events in one commit. A worker never waits for a batch to fill."""
    max_record_bytes: int = Field(500_000, ge=30_000, le=900_000)
    """The maximum size of a published record. A larger change is sent in several parts."""
    outbox_limit: int = Field(100_000, ge=1)
    """Workers take no new events while more than this many records wait to be published."""
    outbox_takeover_seconds: float = Field(10, gt=0)
    """How long a worker has to publish its commit before another worker publishes it too."""
    event_retention_days: float = Field(30, gt=0)
    """How long an event's id is remembered, to detect duplicates and to find the event for an
    undo."""
    history_retention_days: float = Field(30, gt=0)
    """How long an edit stays in the history, where it can be listed and undone."""
    history_max_edits: int = Field(1_000_000, ge=1)
    """The maximum number of edits kept in the history."""
    retired_retention_days: float = Field(365, gt=0)
    """How long the id of a retired cluster still leads to the clusters that took its items."""

    http_host: str = "127.0.0.1"
    """The address on which a worker serves /metrics, /healthz and /readyz."""
    http_port: int = Field(9464, ge=0, le=65535)
    """The port on which a worker serves /metrics, /healthz and /readyz. 0 picks a free port."""
    stuck_seconds: float = Field(300, gt=0)
    """/healthz fails once the worker's loop has been stuck for this long."""
    shutdown_seconds: float = Field(20, gt=0)
    """How long a worker that is told to stop may take to finish its batch."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """The lowest level that is logged: debug, info, warning or error."""
    log_format: Literal["json", "text"] = "json"
    """The format of the log: json or text."""

    api_host: str = "127.0.0.1"
    """The address on which `serve` offers the API and the console. Any address other than loopback
    requires logins."""
    api_port: int = Field(8470, ge=0, le=65535)
    """The port of the API and the console. 0 picks a free port."""
    api_public_hosts: str | None = None
    """Comma-separated host names by which browsers reach the API and the console. If set, requests
    for any other host, apart from loopback, are refused."""
    api_tokens_file: Path | None = None
    """A file of login tokens, as `clustermend token` writes it. It is read again when it
    changes."""
    api_jwt_keys_url: str | None = None
    """For logins by JWT, the https address of the issuer's public keys, as a JWKS."""
    api_jwt_keys_file: Path | None = None
    """For logins by JWT, a file with the issuer's JWKS or with one public key in PEM, in place of
    `api_jwt_keys_url`."""
    api_jwt_issuer: str | None = None
    """The issuer (`iss`) that a JWT must have."""
    api_jwt_audience: str | None = None
    """The audience (`aud`) that a JWT must have."""
    api_jwt_header: str = "Authorization"
    """The HTTP header in which the proxy passes on the JWT."""
    api_jwt_actor_claim: str = "email"
    """The JWT claim that names the actor. If a JWT lacks it, `sub` is used."""
    api_jwt_role_claim: str = "groups"
    """The JWT claim that lists the user's groups. Use dots for a claim inside a nested object."""
    api_jwt_roles: str = "operator=operator,reporter=reporter,viewer=viewer"
    """Comma-separated role=group pairs, which give each group its role. The group * is everybody
    with a valid JWT."""
    api_rate_limit: float | None = Field(None, gt=0)
    """The requests per second allowed for each login, on each replica. If unset, it is 100 with
    logins, and unlimited without."""
    api_reconcile_origins: str = "http://127.0.0.1:3333,http://localhost:3333"
    """Comma-separated origins whose web pages may call /reconcile. The default allows OpenRefine on
    the same machine."""

    def topic(self, channel: Channel) -> str:
        """Return the name of the Kafka topic for a channel."""
        chosen: str | None = getattr(self, f"{channel.replace('-', '_')}_topic")
        return chosen or f"clustermend.{self.collection}.{channel}"

    @property
    def group(self) -> str:
        """The workers' consumer group."""
        return self.kafka_group_id or f"clustermend.{self.collection}"

    def trusts(self, actor: str | int | None) -> bool:
        """Return whether this actor's reports take effect without review."""
        if self.trusted_actors is None:
            return True
        return actor is not None and str(actor) in split_commas(self.trusted_actors)

    def secret(self, name: str) -> str | None:
        """Return a password from the file in the setting `<name>_file`, or else from `<name>`."""
        value: SecretStr | None = getattr(self, name)
        if (from_file := self.text_of(f"{name}_file")) is not None:
            return from_file
        return None if value is None else value.get_secret_value()

    def text_of(self, name: str) -> str | None:
        """Read the file that a setting names, without its final line break. None means unset."""
        path: Path | None = getattr(self, name)
        try:
            return None if path is None else path.read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
            raise UserError(f"cannot read {name} {path}: {cause}") from None

    def file(self, name: str) -> str | None:
        """Return the path in a setting, or None if unset. Raise `UserError` for a missing file."""
        path: Path | None = getattr(self, name)
        if path is not None and not path.is_file():
            raise UserError(f"{name} is {path}, but there is no such file")
        return None if path is None else str(path)

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        """Refuse settings that are valid on their own but not together."""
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
        """Read the constructor's arguments first and then the environment, and nothing else."""
        return init_settings, env_settings


def split_commas(text: str | None) -> list[str]:
    """Return the non-empty entries of a comma-separated setting, without surrounding spaces."""
    return [entry for entry in map(str.strip, (text or "").split(",")) if entry]


def unknown_variables() -> list[str]:
    """Return a warning for each CLUSTERMEND_ environment variable that is not a setting."""
    known = [PREFIX + name.upper() for name in (*Settings.model_fields, "config")]
    prefixed = (name for name in os.environ if name.upper().startswith(PREFIX))
    return [
        no_such_setting(name, known)
        for name in prefixed
        if name.upper() not in known and not _KUBERNETES_VARIABLE.search(name)
    ]


def no_such_setting(name: str, known: Iterable[str]) -> str:
    """Return the message for an unknown setting, which suggests the most similar known name."""
    # All variables share the prefix, so they must be more alike to count as a close match.
    cutoff = 0.8 if name.startswith(PREFIX) else 0.6
    close = get_close_matches(name, list(known), n=1, cutoff=cutoff)
    return f"{name} is not a setting" + (f"; did you mean {close[0]}?" if close else "")
