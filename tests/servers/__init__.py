"""Real servers on free loopback ports, for tests and benchmarks.

with RedisServer() as redis, KafkaServer() as kafka:
    settings = settings_for(redis, kafka)
    subprocess.run(["clustermend", "status"], env=child_environment(settings))
"""

import os
from types import SimpleNamespace
from uuid import uuid4

from clustermend_worker.sandbox.children import free_port
from clustermend_worker.sandbox.embedded import child_environment, default_settings
from tests.servers.groups import RedisCluster, ReplicatedCluster, SentinelGroup
from tests.servers.kafka import EmbeddedBroker, KafkaCluster, KafkaServer
from tests.servers.kvrocks import KvrocksServer
from tests.servers.redis import RedisServer
from tests.servers.server import Missing, Server, freeze, is_frozen, require, skip_or_fail

__all__ = [
    "EmbeddedBroker",
    "KafkaCluster",
    "KafkaServer",
    "KvrocksServer",
    "Missing",
    "RedisCluster",
    "RedisServer",
    "ReplicatedCluster",
    "SentinelGroup",
    "Server",
    "child_environment",
    "free_port",
    "freeze",
    "is_frozen",
    "no_broker",
    "require",
    "settings_for",
    "skip_or_fail",
    "store_server",
]


def store_server(flavour=None):
    """Return a Redis server, or a Kvrocks server if TEST_STORE=kvrocks."""
    return KvrocksServer() if os.environ.get("TEST_STORE") == "kvrocks" else RedisServer(flavour)


def no_broker():
    """Return a stand-in for `settings_for` in tests without Kafka. Nothing listens on its port."""
    return SimpleNamespace(bootstrap=f"127.0.0.1:{free_port()}")


def settings_for(redis, kafka, **changes):
    """Return settings for a new collection on these servers, whatever the environment says."""
    values = {
        "collection": f"t{uuid4().hex[:10]}",
        "redis_url": redis.url,
        "kafka_bootstrap_servers": kafka.bootstrap,
        "kafka_partitions": 2,
        "kafka_session_timeout_ms": 3000,
        "kafka_heartbeat_interval_ms": 300,
        "kafka_publisher": os.environ.get("TEST_PUBLISHER", "kafka-python"),
        "http_port": 0,
    }
    return default_settings(**values | changes)
