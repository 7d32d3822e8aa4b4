"""Apache Kafka as one KRaft node or three, and the embedded broker for machines without Java."""

import base64
import hashlib
import os
import re
import shutil
import subprocess
import tempfile
import uuid
from functools import cache
from pathlib import Path

from clustermend_worker.sandbox.children import LOOPBACK, Child, free_port
from clustermend_worker.sandbox.embedded import speaks_kafka, start_tansu, tansu_program
from tests.servers.server import Missing, Server

POM = Path(__file__).with_name("pom.xml")
VERSION = re.search(r"kafka_2.13</artifactId>\s*<version>(.+?)<", POM.read_text())[1]

PROPERTIES = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 500,
    "offsets.topic.num.partitions": 1,
    "offsets.topic.replication.factor": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "share.coordinator.state.topic.replication.factor": 1,
    "share.coordinator.state.topic.min.isr": 1,
    "log.cleaner.dedupe.buffer.size": 4 << 20,
    "log.index.size.max.bytes": 1 << 20,
    "num.network.threads": 2,
    "num.io.threads": 4,
    # After a crash the broker cannot register until its old session has run out.
    "broker.heartbeat.interval.ms": 300,
    "broker.session.timeout.ms": 3000,
}


@cache
def jars():
    """Return the folder of the broker's jars, which Maven fetches once into the user's cache."""
    _require_java()
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "clustermend"
    folder = home / f"kafka-{VERSION}-{hashlib.sha256(POM.read_bytes()).hexdigest()[:8]}"
    if folder.exists():
        return folder
    if not shutil.which("mvn"):
        raise Missing("Maven (mvn) is not on the PATH")
    home.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=home) as scratch:
        fetched = Path(scratch) / "jars"
        goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
        command = ["mvn", "-B", "-q", "-f", POM, goal, f"-DoutputDirectory={fetched}"]
        run = subprocess.run(command, capture_output=True, text=True)
        if run.returncode:
            raise Missing(f"Maven could not fetch Apache Kafka:\n{run.stdout[-2000:]}")
        try:
            fetched.rename(folder)
        except OSError:
            if not folder.exists():  # If it exists, another process has fetched the jars.
                raise
    return folder


def _require_java():
    if not shutil.which("java"):
        raise Missing("Java is not on the PATH")
    banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(\d+)', banner)
    if not version or int(version[1]) < 17:
        raise Missing("Apache Kafka needs Java 17 or later")


class KafkaServer(Server):
    """One Apache Kafka node. `bootstrap` is its PLAINTEXT listener.

    Args:
        properties: more of server.properties.
        listeners: more listeners, as {name: protocol}; `addresses[name]` is then its host:port.
        format_options: more arguments for formatting the storage, such as ["--add-scram", ...].
        java_properties: system properties for the JVM.
        fast: for benchmarks, a JVM that starts later and runs faster.
    """

    apache = True

    def __init__(
        self,
        properties=None,
        listeners=None,
        *,
        format_options=(),
        java_properties=None,
        fast=False,
        folder=None,
    ):
        tuning = ["-Xmx1g"] if fast else ["-Xmx512m", "-XX:TieredStopAtLevel=1"]
        self._java = ["java", *tuning, "-XX:+UseSerialGC", "-XX:-UsePerfData"]
        self._java += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{jars()}/*"]
        self._java += ["-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info"]
        super().__init__(folder)
        self._java += [f"-Djava.io.tmpdir={self.folder}"]
        self._java += [f"-D{name}={value}" for name, value in (java_properties or {}).items()]
        self._format_options = list(format_options)
        self.cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT"} | (listeners or {})
        self.bootstrap = f"{LOOPBACK}:{self.port}"
        self.addresses = {name: f"{LOOPBACK}:{free_port()}" for name in protocols}
        self.addresses["PLAINTEXT"] = self.bootstrap
        urls = ",".join(f"{name}://{address}" for name, address in self.addresses.items())
        self.properties = PROPERTIES | {
            "listeners": urls,
            "advertised.listeners": urls,
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "controller.quorum.voters": f"1@{self.addresses['CONTROLLER']}",
            "log.dirs": self.folder / "data",
        }
        self.properties |= properties or {}

    def _spawn(self):
        config = self.folder / "server.properties"
        config.write_text("".join(f"{name}={value}\n" for name, value in self.properties.items()))
        if not (self.folder / "data" / "meta.properties").exists():
            command = [*self._java, "kafka.tools.StorageTool", "format", "--config", config]
            command += [f"--cluster-id={self.cluster_id}", *self._format_options]
            run = subprocess.run(command, capture_output=True, text=True)
            if run.returncode:
                raise RuntimeError(f"could not format Kafka's storage:\n{run.stdout}{run.stderr}")
        self.log.write_bytes(b"")
        return Child("Apache Kafka", [*self._java, "kafka.Kafka", config], log=self.log)

    def _is_ready(self):
        return b"Kafka Server started" in self.log.read_bytes() and speaks_kafka(self.port)


class KafkaCluster:
    """Three Kafka nodes. As in a new installation, a topic has one replica by default."""

    apache = True

    def __init__(self):
        shared = {
            "offsets.topic.replication.factor": 3,
            # A broker gets its producer ids from the controller. If that node is frozen, the broker
            # waits this long before it asks the new controller, and takes no new producer
            # meanwhile. The default of 30 s is longer than our producers wait.
            "controller.socket.timeout.ms": 3000,
        }
        self.nodes = [KafkaServer(shared | {"node.id": number}) for number in (1, 2, 3)]
        voters = [f"{n}@{node.addresses['CONTROLLER']}" for n, node in enumerate(self.nodes, 1)]
        for node in self.nodes:
            node.properties["controller.quorum.voters"] = ",".join(voters)
            node.cluster_id = self.nodes[0].cluster_id
        self.bootstrap = ",".join(node.bootstrap for node in self.nodes)

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in self.nodes:
            node.close()

    def start(self):
        """Start all nodes at once, because none answers until there is a quorum."""
        for node in self.nodes:
            node.launch()
        for node in self.nodes:
            node.start()

    def kill(self):
        for node in self.nodes:
            node.kill()


class EmbeddedBroker(Server):
    """Tansu. It keeps nothing across a restart, and its end offsets are wrong."""

    apache = False

    def __init__(self):
        super().__init__()
        self.bootstrap = f"{LOOPBACK}:{self.port}"

    def stop(self):
        self.kill()

    def _spawn(self):
        return start_tansu(tansu_program(), self.folder, self.port)

    def _is_ready(self):
        return True
