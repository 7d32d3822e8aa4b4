"""What an operator sees after a mistake: the cause, the setting to look at, and no secret."""

import json
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from kafka.net.sasl import get_sasl_mechanism

from clustermend_worker.broker.login import client_options
from clustermend_worker.broker.topics import Admin
from clustermend_worker.errors import Unavailable, UserError
from clustermend_worker.sandbox.embedded import WorkerProcess, default_settings
from clustermend_worker.store.connection import Redis
from tests.integration import stack
from tests.secured.servers import MARK, USER, allow, certified, login, misnamed, secured_redis
from tests.servers import SentinelGroup, settings_for

WRONG = {"redis_password": f"wrong-{MARK}", "kafka_sasl_password": f"wrong-{MARK}"}
UNTRUSTED = "CERTIFICATE_VERIFY_FAILED.*name the authority that signed it in {}_ca_file"
MISNAMED = "not valid for '127.0.0.1'.*use a host name that is on the server's certificate"
# What `status` must say about Redis and about Kafka.
MISTAKES = {
    "an unknown authority": (UNTRUSTED.format("redis"), UNTRUSTED.format("kafka")),
    "another host's certificate": (MISNAMED, MISNAMED),
    "no client certificate": ("Redis is unavailable", "set kafka_cert_file"),
    "wrong passwords": ("invalid username-password.*redis_password", "check.*kafka_sasl_password"),
    "another's collection": ("no permissions.*ACL", "TopicAuthorizationFailed"),
}


@pytest.fixture(scope="module")
def misnamed_redis(authority, redis_identity):
    with secured_redis("redis", misnamed(authority)) as server:
        yield server


@pytest.fixture(scope="module")
def right(broker, tls_redis, identity, tmp_path_factory):
    """Settings that both servers accept."""
    allow(broker, "shops")
    values = login(tmp_path_factory.mktemp("right")) | certified("redis", identity)
    values |= {"kafka_bootstrap_servers": broker.addresses["SASL_SSL"]}
    values |= {"kafka_security_protocol": "SASL_SSL", "kafka_ca_file": identity.ca}
    return settings_for(tls_redis, broker, collection="shops", log_level="debug", **values)


def changed(settings, **changes):
    return default_settings(**dict(settings) | changes)


@pytest.fixture(scope="module")
def reports(right, broker, misnamed_redis, tmp_path_factory):
    """`status` after each mistake. They run side by side, as each waits out a timeout."""
    elsewhere = {"kafka_security_protocol": "SSL"}
    changes = {
        "an unknown authority": {"redis_ca_file": None, "kafka_ca_file": None},
        "another host's certificate": elsewhere
        | {
            "redis_url": misnamed_redis.url,
            "kafka_bootstrap_servers": broker.addresses["MISNAMED"],
        },
        "no client certificate": elsewhere
        | {"redis_cert_file": None, "redis_key_file": None}
        | {"kafka_bootstrap_servers": broker.addresses["SSL"]},
        "wrong passwords": login(tmp_path_factory.mktemp("wrong"), **WRONG)
        | {"kafka_sasl_mechanism": "SCRAM-SHA-256"},
        "another's collection": {"collection": "others"},
    }

    def status(mistake):
        return stack.command(changed(right, **changes[mistake]), "status", "--json", status=1)

    with ThreadPoolExecutor(len(MISTAKES)) as pool:
        return dict(zip(MISTAKES, pool.map(status, MISTAKES), strict=True))


@pytest.mark.parametrize("mistake", MISTAKES)
def test_status_names_the_cause(mistake, reports):
    done = reports[mistake]
    for problem, wanted in zip(json.loads(done.stdout)["problems"], MISTAKES[mistake], strict=True):
        assert re.search(wanted, problem), problem
    assert MARK not in done.stdout + done.stderr


def test_verification_can_be_turned_off(right, broker, misnamed_redis):
    trusting = {"redis_url": misnamed_redis.url, "redis_ca_file": None, "redis_tls_verify": False}
    trusting |= {"kafka_bootstrap_servers": broker.addresses["MISNAMED"], "kafka_ca_file": None}
    settings = changed(right, kafka_security_protocol="SSL", kafka_tls_verify=False, **trusting)
    with Redis(settings) as redis, Admin(settings) as admin:
        assert redis.call("PING") == b"PONG"
        assert admin.existing_topics() == {}


def test_a_worker_with_the_wrong_kafka_password_says_so(right, redis_identity, tmp_path):
    with secured_redis("redis", redis_identity) as store:
        wrong = {"kafka_sasl_password_file": None, "kafka_sasl_password": f"wrong-{MARK}"}
        settings = changed(right, redis_url=store.url, **wrong)
        stack.load(settings)
        log = tmp_path / "log"
        with WorkerProcess(settings, log) as worker:
            worker.wait_until(lambda: "kafka_sasl_password" in log.read_text(), 60)
            status, why = stack.get(worker, "/readyz")
            assert status == 503
            assert "kafka_sasl_password" in why
            assert stack.metrics(worker)["errors_total", "kafka"] > 0
            output = why + stack.get(worker, "/metrics")[1]
    assert MARK not in output + log.read_text()


def test_a_worker_with_the_wrong_password_in_its_url_stops_and_shows_none(right, tls_redis):
    settings = changed(right, redis_url=f"rediss://{USER}:wrong-{MARK}@{tls_redis.address}")
    done = stack.command(settings, "worker", status=2)
    assert f"Redis at {tls_redis.address} refused" in done.stderr
    assert MARK not in done.stdout + done.stderr


@pytest.mark.parametrize("start", [f":{MARK}/x", f":12/{MARK}", f"{MARK}:12#x", f":12?{MARK}"])
def test_a_password_that_breaks_its_url_is_not_taken_for_an_address(start, tls_redis):
    with pytest.raises(UserError, match="percent-encoded") as refusal:
        Redis(default_settings(redis_url=f"redis://{start}@{tls_redis.address}/0"))
    assert MARK not in str(refusal.value)


@pytest.mark.parametrize("service", ["redis", "kafka"])
def test_files_that_cannot_serve_are_named(service, right, identity, redis_identity, tmp_path):
    locked = tmp_path / "locked.key"
    lock = [
        "openssl",
        "pkey",
        "-in",
        identity.key,
        "-out",
        locked,
        "-aes128",
        "-passout",
        "pass:abcd",
    ]
    subprocess.run(lock, check=True)
    cases = [
        ({"ca": tmp_path / "none"}, "_ca_file is .* no such file"),
        ({"ca": identity.key}, "_ca_file .* gives no PEM certificate"),
        ({"cert": None}, "_key_file needs"),
        ({"key": redis_identity.key}, "_key_file must give a certificate and its own key"),
        ({"key": locked}, "_key_file .* must not have a passphrase"),
    ]
    for files, complaint in cases:
        settings = changed(right, **certified(service, replace(identity, **files)))
        with pytest.raises(UserError, match=service + complaint):
            connect(service, settings)


@pytest.mark.parametrize("service", ["redis", "kafka"])
def test_a_certificate_without_tls_sends_no_password(service, right, tls_redis):
    off = {"redis_url": f"redis://{tls_redis.address}", "kafka_security_protocol": "SASL_PLAINTEXT"}
    with pytest.raises(UserError, match=f"{service}_ca_file is set, but TLS is used only if"):
        connect(service, changed(right, **off))


def test_sentinels_that_turn_us_away_say_why():
    with SentinelGroup(replicas=0, sentinel_password=f"sentinel-{MARK}") as group:
        base = default_settings(redis_url=group.url, **group.settings)
        with pytest.raises(Unavailable, match="check redis_sentinel_password") as refusal:
            connect("redis", changed(base, redis_sentinel_password=f"wrong-{MARK}"))
        assert MARK not in str(refusal.value)
        base = changed(base, redis_sentinel_password=f"sentinel-{MARK}")
        with pytest.raises(Unavailable, match="No such master"):
            connect("redis", changed(base, redis_sentinel_master="other"))
        connect("redis", base)


def connect(service, settings):
    if service == "redis":
        with Redis(settings) as redis:
            redis.call("PING")
    else:
        with Admin(settings) as admin:
            admin.existing_topics()


def test_a_token_file_is_read_at_each_login_and_a_wrong_token_is_named(right, issuer, tmp_path):
    file = tmp_path / "token"
    settings = changed(right, kafka_sasl_mechanism="OAUTHBEARER", kafka_oauth_token_file=file)
    with Admin(settings) as admin:
        with pytest.raises(UserError, match="cannot read kafka_oauth_token_file"):
            admin.count_brokers()
        file.write_text(issuer.token(audience="another service"))
        with pytest.raises(Unavailable, match="audience"):
            admin.count_brokers()
        file.write_text(f"{issuer.token()}\n")
        assert admin.count_brokers() == 1


def test_a_wrong_client_secret_is_named(right, issuer, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    how = {"kafka_sasl_mechanism": "OAUTHBEARER", "kafka_oauth_token_url": issuer.url}
    with (
        Admin(changed(right, **login(tmp_path, **WRONG), **how)) as admin,
        pytest.raises(UserError, match=r"refused.*kafka_sasl_password") as refusal,
    ):
        admin.count_brokers()
    assert MARK not in str(refusal.value)


def test_msk_iam_signs_with_the_aws_credentials(right, monkeypatch):
    """Only Amazon's brokers accept it, so ours turns it away."""
    for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "DEFAULT_REGION"):
        monkeypatch.setenv(f"AWS_{name}", name.lower())
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    settings = changed(right, kafka_sasl_mechanism="AWS_MSK_IAM")
    options = client_options(settings)
    signer = get_sasl_mechanism(options["sasl_mechanism"])(host="127.0.0.1", **options)
    credential = json.loads(signer.auth_bytes())["x-amz-credential"]
    assert re.fullmatch(
        r"access_key_id/\d{8}/default_region/kafka-cluster/aws4_request", credential
    )
    with Admin(settings) as admin, pytest.raises(Unavailable, match="check the AWS credentials"):
        admin.count_brokers()
