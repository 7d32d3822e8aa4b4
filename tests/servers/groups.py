"""Several Redis servers that act as one: behind Sentinel, or as a Cluster.

with SentinelGroup() as group:
    settings = settings_for(group, kafka, **group.settings)
    (old := group.primary).kill()
    group.wait_for_successor(old)
"""

import time
from contextlib import ExitStack, suppress
from uuid import uuid4

import redis
from redis.crc import key_slot

from clustermend_worker.sandbox.children import LOOPBACK, free_port
from tests.servers.redis import RedisServer

SLOTS = 16384


class _Group:
    """A subclass gives `_start()`, which passes each of its servers to `_run`."""

    def __init__(self, password):
        self.password = password
        self._stack = ExitStack()

    def __enter__(self):
        try:
            self._start()
        except BaseException:
            self._stack.close()
            raise
        return self

    def __exit__(self, *_):
        self._stack.close()

    def wait_for_successor(self, old):
        """Wait until another server has become the primary."""
        _wait_until(
            lambda: self.primary is not old and self.primary.ask("ROLE")[0] == "master",
            "a new primary",
        )

    def _run(self, server):
        if self.password and not server.sentinel:
            server.options |= {"requirepass": self.password, "masterauth": self.password}
        return self._stack.enter_context(server)


class SentinelGroup(_Group):
    """A primary, its replicas and their Sentinels.

    Args:
        flavour, options, tls: as for RedisServer, for the primary and the replicas.
        down_after_ms: how long a primary must be silent to be replaced.
        password, sentinel_password: of the default user, on the data servers and on the Sentinels.

    Attributes:
        nodes, shard: the data servers. One that is killed and started again becomes a replica.
        settings: what clustermend needs to find the primary.
    """

    name = "primary"

    def __init__(
        self,
        flavour=None,
        options=None,
        *,
        replicas=1,
        sentinels=1,
        down_after_ms=1000,
        password=None,
        sentinel_password=None,
        tls=None,
    ):
        super().__init__(password)
        options = {"repl-diskless-sync-delay": 0} | (options or {})
        first = RedisServer(flavour, options, tls=tls)
        following = options | {"replicaof": f"{LOOPBACK} {first.port}"}
        self.nodes = [first, *(RedisServer(flavour, following, tls=tls) for _ in range(replicas))]
        self.shard = self.nodes
        watch = [
            f"monitor {self.name} {LOOPBACK} {first.port} {sentinels // 2 + 1}",
            f"down-after-milliseconds {self.name} {down_after_ms}",
            f"failover-timeout {self.name} 3000",
            *([f"auth-pass {self.name} {password}"] if password else []),
        ]
        watching = {"sentinel": watch}
        if sentinel_password:
            watching["requirepass"] = sentinel_password
        self.sentinels = [
            RedisServer(flavour, watching, sentinel=True, tls=tls) for _ in range(sentinels)
        ]
        self.url = self.sentinels[0].url  # With `settings`, its address is not used.
        self.settings = {
            "redis_sentinels": ",".join(sentinel.address for sentinel in self.sentinels),
            "redis_sentinel_master": self.name,
        }

    @property
    def primary(self):
        """The server that the first running Sentinel names. It may be dead."""
        sentinel = next(sentinel for sentinel in self.sentinels if sentinel.running)
        _, port = sentinel.ask("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self.name)
        return next(node for node in self.nodes if node.port == int(port))

    def switch_over(self):
        """Make a planned failover, and wait for the new primary."""
        old = self.primary

        def begun():
            with suppress(redis.ResponseError):  # The last one may not be quite over.
                return self.sentinels[0].ask("SENTINEL", "FAILOVER", self.name)

        _wait_until(begun, "the failover to begin")
        self.wait_for_successor(old)

    def wait_for_replicas(self, timeout=60):
        """Wait until every other running server follows the primary, and could take its place."""

        def ready():
            wanted = sum(node.running for node in self.nodes) - 1
            online = self.primary.ask("INFO", "replication").count("state=online")
            return online == wanted and all(
                self._healthy_replicas(s) == wanted for s in self.sentinels
            )

        _wait_until(ready, "the replicas", timeout)

    def _healthy_replicas(self, sentinel):
        listed = sentinel.ask("SENTINEL", "REPLICAS", self.name)
        replicas = [dict(zip(flat[::2], flat[1::2], strict=True)) for flat in listed]
        return sum((r["flags"], r["master-link-status"]) == ("slave", "ok") for r in replicas)

    def _start(self):
        for node in self.nodes:
            self._run(node)
        # A Sentinel asks for the replicas at once, and then only every ten seconds.
        _wait_until(
            lambda: all(node.ask("ROLE")[3] == "connected" for node in self.nodes[1:]),
            "replication",
        )
        for sentinel in self.sentinels:
            self._run(sentinel)
        self.wait_for_replicas()


class RedisCluster(_Group):
    """Primaries that share the slots evenly. The servers' arguments are RedisServer's."""

    def __init__(self, flavour=None, options=None, *, size=3, password=None, tls=None):
        super().__init__(password)
        options = {"cluster-enabled": "yes"} | (options or {})
        self.nodes = [
            RedisServer(flavour, options | {"cluster-port": free_port()}, tls=tls)
            for _ in range(size)
        ]
        self.url = self.nodes[0].url

    def owner(self, key):
        """Return the server that holds this key."""
        slot, ranges = key_slot(key.encode()), self.nodes[0].ask("CLUSTER", "SLOTS")
        port = next(node[1] for first, last, node, *_ in ranges if first <= slot <= last)
        return next(node for node in self.nodes if node.port == port)

    def move(self, key, target):
        """Reshard: give `target` the slot of this key, with all the keys in it."""
        slot, source = key_slot(key.encode()), self.owner(key)
        source_id, target_id = (node.ask("CLUSTER", "MYID") for node in (source, target))
        target.ask("CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
        source.ask("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
        login = ["AUTH", self.password] if self.password else []
        while keys := source.ask("CLUSTER", "GETKEYSINSLOT", slot, 1):
            source.ask("MIGRATE", LOOPBACK, target.port, "", 0, 5000, *login, "KEYS", *keys)
        for node in sorted(self.nodes, key=lambda node: node is not target):
            node.ask("CLUSTER", "SETSLOT", slot, "NODE", target_id)

    def _start(self):
        for at, node in enumerate(self.nodes):
            self._run(node)
            first, end = (SLOTS * i // len(self.nodes) for i in (at, at + 1))
            node.ask("CLUSTER", "ADDSLOTSRANGE", first, end - 1)
            node.ask("CLUSTER", "SET-CONFIG-EPOCH", at + 1)
            for met in self.nodes[:at]:
                node.ask("CLUSTER", "MEET", LOOPBACK, met.port, met.options["cluster-port"])
        _wait_until(
            lambda: all("cluster_state:ok" in n.ask("CLUSTER", "INFO") for n in self.nodes),
            "the cluster",
        )


class ReplicatedCluster(RedisCluster):
    """A Cluster in which one collection's shard has replicas, with SentinelGroup's interface.

    Attributes:
        shard: that collection's primary and replicas.
    """

    def __init__(self, replicas=1):
        self._options = {"cluster-node-timeout": 1500, "repl-diskless-sync-delay": 0}
        # Without this, Cluster would move a second replica to a primary that has none.
        self._options["cluster-migration-barrier"] = replicas
        super().__init__(options=self._options)
        self.settings = {"collection": f"t{uuid4().hex[:10]}"}
        self._replicas = replicas

    @property
    def primary(self):
        return self.owner(self.settings["collection"])

    def switch_over(self):
        old = self.primary
        next(node for node in self.shard if node is not old).ask("CLUSTER", "FAILOVER")
        self.wait_for_successor(old)

    def wait_for_replicas(self):
        def ready():
            online = self.primary.ask("INFO", "replication").count("state=online")
            slots = [node.ask("CLUSTER", "SLOTS") for node in self.nodes]
            listed = {sum(len(entry[3:]) for entry in entries) for entries in slots}
            return {online} == listed == {self._replicas}

        _wait_until(ready, "the replicas")

    def _start(self):
        super()._start()
        self.shard = [first := self.primary]
        self.nodes.sort(key=lambda node: node is first)  # The node that is asked never fails.
        self.url = self.nodes[0].url
        name = first.ask("CLUSTER", "MYID")
        for _ in range(self._replicas):
            options = self._options | {"cluster-enabled": "yes", "cluster-port": free_port()}
            node = self._run(RedisServer(options=options))
            for met in self.nodes:
                node.ask("CLUSTER", "MEET", LOOPBACK, met.port, met.options["cluster-port"])
            _wait_until(lambda node=node: name in node.ask("CLUSTER", "NODES"), "the meeting")
            node.ask("CLUSTER", "REPLICATE", name)
            self.nodes.append(node)
            self.shard.append(node)
        # A replica is not listed until it has replicated something.
        first.ask("SET", f"{{{self.settings['collection']}}}", "")
        self.wait_for_replicas()


def _wait_until(ready, what, timeout=60):
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        with suppress(redis.ConnectionError, redis.TimeoutError):
            if ready():
                return
        time.sleep(0.05)
    raise TimeoutError(f"waited {timeout} s for {what}")
