"""Servers that demand TLS and passwords, and grant only the rights that the manual lists."""

import re
import shlex
from contextlib import closing
from itertools import pairwise
from pathlib import Path

from kafka import KafkaAdminClient, admin

from tests.secured.issuer import AUDIENCE
from tests.servers import KafkaServer, RedisServer

MANUAL = (Path(__file__).parents[2] / "docs/reference/security.md").read_text()
USER = "clustermend"
# Every password has this in it, so that one search finds any of them, however it is quoted.
MARK = "s3cr3t"
PASSWORDS = {
    "redis_password": f"redis-{MARK}-@:/%é",
    "redis_sentinel_password": f"sentinel-{MARK}",
    "kafka_sasl_password": f"kafka-{MARK}-@:/%",
}
ADMIN_PASSWORD = f"admin-{MARK}"


def redis_user(collection):
    """Return the manual's ACL line, as the value of the directive `user`."""
    line = re.search(r"(?m)^ACL SETUSER (.+)", MANUAL)[1]
    return line.replace("PASSWORD", PASSWORDS["redis_password"]).replace("shops", collection)


def secured_redis(flavour, identity, collection="shops", options=None):
    users = {"user": redis_user(collection), "requirepass": ADMIN_PASSWORD}
    return RedisServer(flavour, users | (options or {}), tls=identity)


def login(folder, **changed):
    """Write the user's passwords to files, and return the settings that name the user and files."""
    settings = {"redis_username": USER, "kafka_sasl_username": USER}
    for name, password in (PASSWORDS | changed).items():
        (folder / name).write_text(f"{password}\n", "utf-8")
        settings[f"{name}_file"] = folder / name
    return settings


def certified(service, identity):
    """Return the settings that trust the identity's authority, and show its certificate."""
    return {f"{service}_{part}_file": path for part, path in vars(identity).items()}


def secured_kafka(authority, issuer):
    """One broker with a listener for each way in. Its PLAINTEXT one is for the tests' own use.

    SSL asks for a client certificate. MISNAMED shows a certificate that is for another host.
    """
    password = PASSWORDS["kafka_sasl_password"]
    listeners = {name: name for name in ("SSL", "SASL_SSL", "SASL_PLAINTEXT")} | {"MISNAMED": "SSL"}
    properties = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": _keystore(authority.issue("kafka")),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": authority.ca,
        "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
        "listener.name.ssl.ssl.client.auth": "required",
        "listener.name.misnamed.ssl.keystore.location": _keystore(misnamed(authority)),
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        "sasl.oauthbearer.jwks.endpoint.url": issuer.keys.as_uri(),
        "sasl.oauthbearer.expected.audience": AUDIENCE,
        "sasl.oauthbearer.expected.issuer": "tests",
        "sasl.oauthbearer.clock.skew.seconds": 0,
    }
    modules = "org.apache.kafka.common.security"
    for listener in ("listener.name.sasl_ssl", "listener.name.sasl_plaintext"):
        properties[f"{listener}.plain.sasl.jaas.config"] = (
            f'{modules}.plain.PlainLoginModule required user_{USER}="{password}";'
        )
        properties |= {
            f"{listener}.oauthbearer.sasl.jaas.config": (
                f"{modules}.oauthbearer.OAuthBearerLoginModule required;"
            ),
            f"{listener}.oauthbearer.sasl.server.callback.handler.class": (
                f"{modules}.oauthbearer.OAuthBearerValidatorCallbackHandler"
            ),
            # With this, a connection ends when its token does.
            f"{listener}.oauthbearer.connections.max.reauth.ms": 3_600_000,
        }
        for bits in (256, 512):
            properties[f"{listener}.scram-sha-{bits}.sasl.jaas.config"] = (
                f"{modules}.scram.ScramLoginModule required;"
            )
    users = [f"--add-scram=SCRAM-SHA-{n}=[name={USER},password={password}]" for n in (256, 512)]
    allowed = {"org.apache.kafka.sasl.oauthbearer.allowed.urls": issuer.keys.as_uri()}
    return KafkaServer(properties, listeners, format_options=users, java_properties=allowed)


def allow(broker, collection):
    """Give the user the manual's rights to a collection's topics and group."""
    acls = list(_kafka_acls(collection))
    with closing(KafkaAdminClient(bootstrap_servers=broker.bootstrap)) as client:
        assert len(client.create_acls(acls)["succeeded"]) == len(acls) > 0


def misnamed(authority):
    return authority.issue("misnamed", "DNS:elsewhere.invalid")


def _keystore(identity):
    both = identity.cert.with_suffix(".pem")
    both.write_text(identity.key.read_text() + identity.cert.read_text())
    return both


def _kafka_acls(collection):
    """Yield the ACLs that the manual's kafka-acls.sh commands would add."""
    for command in re.findall(r"(?m)^kafka-acls.sh (.+)", MANUAL.replace("\\\n", " ")):
        words = shlex.split(command.replace("shops", collection))
        pairs = list(pairwise(words))
        flags = dict(pairs)
        kind = "topic" if "--topic" in flags else "group"
        resource = admin.ResourcePattern(
            admin.ResourceType[kind.upper()],
            flags[f"--{kind}"],
            admin.ACLResourcePatternType[flags.get("--resource-pattern-type", "literal").upper()],
        )
        for name in (value for flag, value in pairs if flag == "--operation"):
            operation = admin.ACLOperation[re.sub(r"\B([A-Z])", r"_\1", name).upper()]
            permission = admin.ACLPermissionType.ALLOW
            yield admin.ACL(flags["--allow-principal"], "*", operation, permission, resource)
