"""What a server promises to keep, and waiting until it has.

A failover may promote any replica, so by default a commit waits for all of them. Their number never
falls on one connection, because a replica that vanishes may be the one that is being promoted. The
wait then fails, and the next connection asks Sentinel or Cluster what has become of it.
"""

from dataclasses import dataclass, field

from clustermend_worker.errors import Unavailable, UserError
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.transaction import Transaction

_WAIT_MS = 3000
_MOST_LAG_SECONDS = 10  # A replica that has been silent for longer no longer counts as in step.


@dataclass(slots=True)
class Durability:
    """How to wait for a write on one connection.

    Attributes:
        replicas: how many must have it.
        waits_for_fsync: whether the server replies before it is on disk, and can say when it is.
        warnings: the ways in which this server could lose data, or is slow to keep it.
    """

    redis: Redis
    replicas: int = 0
    waits_for_fsync: bool = False
    warnings: list[str] = field(default_factory=list)

    def count_replicas(self) -> None:
        """Notice any that have come."""
        if self.redis.settings.redis_min_replicas is None:
            self.replicas = max(self.replicas, _in_step(self.redis.info("replication")))

    def wait(self) -> None:
        """Return once this connection's writes are safe, or raise Unavailable."""
        self.count_replicas()
        if self.waits_for_fsync and not self.redis.call("WAITAOF", 1, 0, _WAIT_MS)[0]:
            raise Unavailable(
                "redis",
                "the append-only file was not synced in time. If appendfsync is no, it never is: "
                "set it to always, or set redis_wait_for_fsync = false",
            )
        if (
            self.replicas
            and (n := self.redis.call("WAIT", self.replicas, _WAIT_MS)) < self.replicas
        ):
            raise Unavailable("redis", f"{n} of {self.replicas} replicas have the last commit")

    def wait_for_all(self) -> None:
        """Return once all that Redis holds now is safe, whoever wrote it."""
        barrier = Transaction(even_when_full=True)  # WAIT covers only this connection's writes.
        barrier.add("HINCRBY", self.redis.keys.head, "barriers", 1)
        barrier.run(self.redis)
        self.wait()


def inspect(redis: Redis) -> Durability:
    """Ask the server about itself. What it will not tell is assumed to be fine."""
    settings, info, found = redis.settings, redis.info(), Durability(redis)
    if not redis.is_kvrocks:
        _inspect_redis(found, info)
    elif _configured(redis, "rocksdb.write_options.disable_wal") == "yes":
        found.warnings.append(
            "Kvrocks has no write-ahead log, so a restart loses edits; "
            "set rocksdb.write_options.disable_wal no"
        )
    elif _configured(redis, "rocksdb.write_options.sync") == "no":
        found.warnings.append(
            "edits are published before they are on disk, so a crash of Kvrocks's machine can lose "
            "the last ones; set rocksdb.write_options.sync yes"
        )
    replicas, chosen = max(_in_step(info), redis.candidates), settings.redis_min_replicas
    found.replicas = replicas if chosen is None else chosen
    if found.replicas < replicas:
        found.warnings.append(
            f"a failover can lose published edits, as redis_min_replicas is {chosen} and there are "
            f"{replicas}; unset it to wait for all"
        )
    return found


def _inspect_redis(found: Durability, info: dict[str, str]) -> None:
    settings, fsync = found.redis.settings, _configured(found.redis, "appendfsync")
    version = tuple(int(n) for n in info.get("redis_version", "7.0").split(".")[:2])
    if version < (7, 0):
        raise UserError(f"Redis {info['redis_version']} is too old: 7.0 or Valkey is needed")

    warn = found.warnings.append
    if info.get("aof_enabled") == "0":
        warn("appendonly is off, so a restart of Redis loses edits; set appendonly yes")
    elif fsync == "always" or not info:
        pass  # The reply to a write already follows its fsync.
    elif version >= (7, 2) and fsync != "no" and settings.redis_wait_for_fsync:
        found.waits_for_fsync = True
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


def _configured(redis: Redis, name: str) -> str:
    """A setting of the server's, or nothing if it will not tell."""
    return str((redis.attempt("CONFIG", "GET", name) or [b"", b""])[1].decode())


def _in_step(info: dict[str, str]) -> int:
    """The replicas that have all the data, and acknowledge what follows."""
    replicas = (
        dict(part.partition("=")[::2] for part in value.split(","))
        for name, value in info.items()
        if name.removeprefix("slave").isdecimal()
    )
    # Kvrocks gives no state: it lists a replica once that has the data. Its lag counts writes.
    return sum(
        "state" not in replica
        or (replica["state"] == "online" and int(replica.get("lag", 0)) <= _MOST_LAG_SECONDS)
        for replica in replicas
    )
