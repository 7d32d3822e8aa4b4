"""Finding out how durable a server's writes are, and waiting until a commit is durable.

A failover may promote any replica, so by default a commit waits for all of them. The number of
replicas to wait for never falls while a connection lasts, because a replica that vanishes may be
the one that is being promoted. The wait then fails, and the next connection asks Sentinel or
Cluster what has become of that replica.
"""

from dataclasses import dataclass, field

from clustermend_worker.errors import Unavailable, UserError
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.transaction import Transaction

_WAIT_MS = 3000  # A longer wait for the disk or the replicas counts as an outage.
_MAX_LAG_SECONDS = 10  # A replica that has been silent for longer no longer counts as in sync.


@dataclass(slots=True)
class Durability:
    """What one connection must wait for before its writes are safe.

    Attributes:
        replicas: how many replicas must acknowledge a write.
        waits_for_fsync: whether to wait with WAITAOF, because the server replies before a write is
            on disk.
        warnings: the ways in which this server could lose data, or is slow to make it durable.
    """

    redis: Redis
    replicas: int = 0
    waits_for_fsync: bool = False
    warnings: list[str] = field(default_factory=list)

    def count_replicas(self) -> None:
        """Raise `replicas` if more have joined, unless `redis_min_replicas` fixes the number."""
        if self.redis.settings.redis_min_replicas is None:
            self.replicas = max(self.replicas, _replicas_in_sync(self.redis.info("replication")))

    def wait(self) -> None:
        """Return once this connection's writes are safe, or raise Unavailable."""
        self.count_replicas()
        if self.waits_for_fsync and not self.redis.call("WAITAOF", 1, 0, _WAIT_MS)[0]:
            raise Unavailable(
                "redis",
                "the append-only file was not synced in time. If appendfsync is no, it never is: "
                "set it to always, or set redis_wait_for_fsync = false",
            )
        if self.replicas:
            acknowledged = self.redis.call("WAIT", self.replicas, _WAIT_MS)
            if acknowledged < self.replicas:
                raise Unavailable(
                    "redis", f"{acknowledged} of {self.replicas} replicas have the last commit"
                )

    def wait_for_all(self) -> None:
        """Return once all that Redis holds now is safe, whoever wrote it."""
        # WAIT covers only this connection's writes, so make one that follows everyone else's.
        barrier = Transaction(even_when_full=True)
        barrier.add("HINCRBY", self.redis.keys.head, "barriers", 1)
        barrier.run(self.redis)
        self.wait()


def inspect_durability(redis: Redis) -> Durability:
    """Read the server's configuration, and return what a commit must wait for on it.

    A setting that the server refuses to show is assumed to be safe.
    """
    info = redis.info()
    durability = Durability(redis)
    if not redis.is_kvrocks:
        _inspect_redis(durability, info)
    elif _server_setting(redis, "rocksdb.write_options.disable_wal") == "yes":
        durability.warnings.append(
            "Kvrocks has no write-ahead log, so a restart loses edits; "
            "set rocksdb.write_options.disable_wal no"
        )
    elif _server_setting(redis, "rocksdb.write_options.sync") == "no":
        durability.warnings.append(
            "edits are published before they are on disk, so a crash of Kvrocks's machine can lose "
            "the last ones; set rocksdb.write_options.sync yes"
        )
    replicas = max(_replicas_in_sync(info), redis.promotable_replicas)
    chosen = redis.settings.redis_min_replicas
    durability.replicas = replicas if chosen is None else chosen
    if durability.replicas < replicas:
        durability.warnings.append(
            f"a failover can lose published edits, as redis_min_replicas is {chosen} and there are "
            f"{replicas}; unset it to wait for all"
        )
    return durability


def _inspect_redis(durability: Durability, info: dict[str, str]) -> None:
    """Check the version, the persistence and the eviction policy of a Redis or Valkey server."""
    settings = durability.redis.settings
    fsync = _server_setting(durability.redis, "appendfsync")
    version = tuple(int(n) for n in info.get("redis_version", "7.0").split(".")[:2])
    if version < (7, 0):
        raise UserError(f"Redis {info['redis_version']} is too old: 7.0 or Valkey is needed")

    warn = durability.warnings.append
    if info.get("aof_enabled") == "0":
        warn("appendonly is off, so a restart of Redis loses edits; set appendonly yes")
    elif fsync == "always" or not info:
        pass  # The reply to a write already follows its fsync.
    elif version >= (7, 2) and fsync != "no" and settings.redis_wait_for_fsync:
        durability.waits_for_fsync = True
        if fsync:
            warn("each batch waits up to 1 s for its fsync; set appendfsync always")
    else:
        warn(
            "edits are published before they are on disk, so a crash of Redis's machine can lose "
            "the last ones; set appendfsync always"
        )
    policy = info.get("maxmemory_policy", "")
    if policy.startswith("allkeys") and info.get("maxmemory") != "0":
        warn(f"maxmemory-policy {policy} can evict the collection; set noeviction")


def _server_setting(redis: Redis, name: str) -> str:
    """Return a setting from CONFIG GET, or an empty string if the server does not show it."""
    reply = redis.call_if_allowed("CONFIG", "GET", name)
    return str(reply[1].decode()) if reply else ""


def _replicas_in_sync(info: dict[str, str]) -> int:
    """Count the replicas in INFO that have all the data and are acknowledging new writes."""
    replicas = (
        dict(part.partition("=")[::2] for part in value.split(","))
        for name, value in info.items()
        if name.removeprefix("slave").isdecimal()
    )
    # Kvrocks gives no state, as it lists only replicas that have the data. Its lag is a number of
    # writes and not of seconds, so it is ignored.
    return sum(
        "state" not in replica
        or (replica["state"] == "online" and int(replica.get("lag", 0)) <= _MAX_LAG_SECONDS)
        for replica in replicas
    )
