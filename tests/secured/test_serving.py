"""A worker on secured servers, with passwords from files and only the manual's rights."""

import struct
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest
from kafka import KafkaAdminClient

from clustermend_worker.broker.producers import Message
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.client import Client
from clustermend_worker.sandbox.embedded import running_worker
from clustermend_worker.store.keys import Keys
from tests.integration import stack
from tests.secured.servers import (
    ADMIN_PASSWORD,
    MARK,
    PASSWORDS,
    USER,
    allow,
    certified,
    login,
    redis_user,
    secured_redis,
)
from tests.servers import RedisCluster, SentinelGroup, require, settings_for

CODECS = ["none", "gzip", "snappy", "lz4", "zstd"]  # By their number in a batch's attributes.


@pytest.fixture
def serving(broker, identity, tmp_path):
    """Runs a worker on a loaded collection. Afterwards, checks all that it stored and said."""

    @contextmanager
    def serve(collection, store, listener, compression, **more):
        allow(broker, collection)
        more |= login(tmp_path) | {"collection": collection, "log_level": "debug"}
        more |= {"kafka_bootstrap_servers": broker.addresses[listener]}
        more |= {"kafka_security_protocol": listener, "kafka_compression": compression}
        if listener == "SSL":
            more |= certified("kafka", identity)
        elif listener == "SASL_SSL":
            more |= {"kafka_ca_file": identity.ca}
        if store.url.startswith("rediss"):
            more |= certified("redis", identity)
        settings, log = settings_for(store, broker, **more), tmp_path / "worker.log"
        dataset = stack.load(settings)
        # Feedback is sent plain and the broker compresses it, so the worker reads Java's framing.
        with closing(KafkaAdminClient(bootstrap_servers=broker.bootstrap)) as admin:
            feedback = {"num_partitions": 2, "configs": {"compression.type": compression}}
            admin.create_topics({settings.topic("feedback"): feedback}, wait_for_metadata=True)
        plain = settings.model_copy(
            update={"kafka_compression": "none", "kafka_publisher": "kafka-python"}
        )
        with running_worker(settings, log) as worker, Client(plain) as client:
            results = client.submit_all({"type": "split", "cluster": f"c{n}"} for n in range(5))
            assert [result.status for result in results] == ["applied"] * 5
            # The other publisher gets in with the same settings, and chooses the same partitions.
            native = plain.model_copy(update={"kafka_publisher": "librdkafka"})
            messages = [Message(settings.topic("feedback"), b"?", b"%d" % n, []) for n in range(4)]
            with Publisher(native) as theirs, Publisher(plain) as ours:
                for message in messages:
                    assert theirs.send([message]).keys() == ours.send([message]).keys()
            yield settings, worker, client
            output = stack.get(worker, "/metrics")[1]
        assert worker.process.returncode == 0
        assert stack.replay_changes(dataset, stack.values(settings, "changes")) == stack.stored(
            settings
        )
        assert not stack.faults(settings)
        for channel in ("feedback", "changes", "results"):
            assert compression in codecs(broker, settings.topic(channel))
        assert '"debug"' in log.read_text()
        assert MARK not in output + log.read_text()
        for node in getattr(store, "nodes", [store]):
            if node.running:
                refused = [dict(zip(e[::2], e[1::2], strict=True)) for e in node.ask("ACL", "LOG")]
                assert {e["object"] for e in refused if e["reason"] != "auth"} <= {"config|get"}

    return serve


def codecs(broker, topic):
    """How the batches in the broker's own files are compressed."""
    found = set()
    for segment in broker.folder.glob(f"data/{topic}-*/*.log"):
        data, at = segment.read_bytes(), 0
        while at < len(data):
            length, attributes = struct.unpack_from(">8xi9xh", data, at)
            found.add(CODECS[attributes & 7])
            at += 12 + length
    return found


def split(client, cluster):
    return client.submit({"type": "split", "cluster": cluster}, timeout=60).status


def test_every_command_works_over_tls_with_scram(serving, redis_identity, tmp_path):
    items, everything = tmp_path / "items.csv", tmp_path / "everything.csv"
    items.write_text("id,cluster,x,y\na,c,1,0\nb,c,0,1\n")
    with secured_redis("redis", redis_identity, "commands") as store:
        how = {"kafka_sasl_mechanism": "SCRAM-SHA-512"}
        with serving("commands", store, "SASL_SSL", "gzip", **how) as (settings, _, client):
            stack.produce(settings, [b"not JSON"])
            events = [
                {"id": "joined", "type": "merge", "clusters": ["c6", "c7"], "force": True},
                {"type": "undo", "event": "joined"},
                {"type": "move", "items": ["i59"], "to": "c0"},
            ]
            assert {result.status for result in client.submit_all(events)} == {"applied"}
            lines = ["send split c5", "show c0", "history c0", "export", "check", "rebuild"]
            lines += ["status", "dead-letters resend --all"]
            with ThreadPoolExecutor(2) as pool:
                output = list(pool.map(lambda line: stack.command(settings, *line.split()), lines))
            output.append(stack.command(settings, "catch-up"))
            everything.write_text("id,x,y\n" + "".join(f"i{n},{n},1\n" for n in range(60)))
            flags = "--vectors", "x,y", "--fields", "x", "--new-features"
            output.append(stack.command(settings, "sync", everything, *flags))
            output.append(stack.command(settings, "search", "42"))
        output.append(stack.command(settings, "load", items, "--vectors", "x,y", "--replace"))
    assert MARK not in "".join(done.stdout + done.stderr for done in output)


def test_valkey_is_asked_to_sync_each_batch_and_its_password_can_change(
    serving, authority, tmp_path
):
    require("valkey-server")  # The embedded one has no TLS.
    certificate = authority.issue("valkey")
    store = secured_redis("valkey", certificate, "synced", {"appendfsync": "everysec"})
    with store, serving("synced", store, "SASL_SSL", "snappy") as (_, worker, client):
        assert "cmdstat_waitaof:calls=" in store.ask("INFO", "commandstats")
        store.ask("ACL", "SETUSER", USER, "resetpass", f">new-{MARK}")
        store.ask("CLIENT", "KILL", "USER", USER)
        stack.eventually(lambda: "check redis_username" in stack.get(worker, "/readyz")[1])
        assert MARK not in stack.get(worker, "/readyz")[1]
        login(tmp_path, redis_password=f"new-{MARK}")
        assert split(client, "c5") == "applied"


def test_sentinels_lead_to_the_primary_and_to_its_successor(serving, redis_identity):
    secrets = {
        "password": ADMIN_PASSWORD,
        "sentinel_password": PASSWORDS["redis_sentinel_password"],
    }
    users = {"user": redis_user("watched")}
    with SentinelGroup("redis", users, tls=redis_identity, **secrets) as group:
        how = group.settings | {"redis_url": "rediss://", "kafka_sasl_mechanism": "SCRAM-SHA-256"}
        with serving("watched", group, "SASL_PLAINTEXT", "lz4", **how) as (_, _, client):
            group.primary.kill()
            assert split(client, "c5") == "applied"


def test_a_cluster_leads_to_the_slots_owner_even_after_it_moves(serving, redis_identity):
    head, users = Keys("sharded").head, {"user": redis_user("sharded")}
    with RedisCluster("redis", users, password=ADMIN_PASSWORD, tls=redis_identity) as cluster:
        entry, target = (node for node in cluster.nodes if node is not cluster.owner(head))
        cluster.url = entry.url
        with serving("sharded", cluster, "SSL", "zstd", kafka_publisher="librdkafka") as (
            _,
            _,
            client,
        ):
            cluster.move(head, target)
            assert split(client, "c5") == "applied"
            assert [node for node in cluster.nodes if node.ask("DBSIZE")] == [target]


def test_oauth_tokens_are_fetched_and_renewed_as_they_run_out(
    serving, redis_identity, issuer, tmp_path, monkeypatch
):
    monkeypatch.setattr(issuer, "seconds", 6)
    monkeypatch.setenv("no_proxy", "*")
    how = {"kafka_sasl_mechanism": "OAUTHBEARER", "kafka_oauth_token_url": issuer.url}
    how |= {"kafka_publisher": "librdkafka"}  # The consumer is kafka-python's all the same.
    with (
        secured_redis("redis", redis_identity, "bearer") as store,
        serving("bearer", store, "SASL_SSL", "gzip", kafka_oauth_scope="edit", **how) as running,
    ):
        time.sleep(7)
        assert split(running[2], "c5") == "applied"
    tokens, scopes = zip(*issuer.issued, strict=True)
    assert (len(tokens) >= 4, scopes[0]) == (True, ["edit"])
    assert not any(token[-30:] in (tmp_path / "worker.log").read_text() for token in tokens)
