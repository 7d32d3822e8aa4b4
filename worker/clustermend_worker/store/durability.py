"""What a server promises to keep, and waiting until it has."""

from dataclasses import dataclass

from clustermend_worker.problems import Unavailable, UserError
from clustermend_worker.store.connection import Command, Redis

_WAIT_MS = 3000


@dataclass(frozen=True, slots=True)
class Durability:
    """How to wait for a write on one server.

    Attributes:
        waits: the commands to send after the write.
        warnings: the ways in which this server could lose data, or is slow to keep it.
    """

    waits: list[Command]
    warnings: list[str]

    def wait(self, redis: Redis) -> None:
        """Return once this connection's writes are safe, or raise Unavailable."""
        replies = redis.pipeline(self.waits) if self.waits else []
        for (verb, needed, *_), reply in zip(self.waits, replies, strict=True):
            if verb == "WAITAOF" and reply[0] < needed:
                raise Unavailable("redis", "the append-only file was not synced in time")
            if verb == "WAIT" and reply < needed:
                raise Unavailable("redis", f"{reply} of {needed} replicas have the last commit")


def inspect(redis: Redis) -> Durability:
    """Ask the server about itself. What it will not tell is assumed to be fine."""
    settings = redis.settings
    lines = (redis.attempt("INFO") or b"").decode(errors="replace").splitlines()
    info = {name: value for name, _, value in (line.partition(":") for line in lines)}
    fsync = (redis.attempt("CONFIG", "GET", "appendfsync") or [b"", b""])[1].decode()
    version = tuple(int(n) for n in info.get("redis_version", "7.0").split(".")[:2])
    if version < (7, 0):
        raise UserError(f"Redis {info['redis_version']} is too old: 7.0 or Valkey is needed")

    waits: list[Command] = []
    warnings = []
    if info.get("aof_enabled") == "0":
        warnings.append("appendonly is off, so a restart of Redis loses edits; set appendonly yes")
    elif fsync == "always" or not info:
        pass  # The reply to a write already follows its fsync.
    elif version >= (7, 2) and fsync != "no" and settings.redis_wait_for_fsync:
        waits.append(["WAITAOF", 1, 0, _WAIT_MS])
        if fsync:
            warnings.append("each batch waits up to 1 s for its fsync; set appendfsync always")
    else:
        warnings.append(
            "edits are published before they are on disk, so a crash of Redis's machine can lose "
            "the last ones; set appendfsync always"
        )
    replicated = any(name[:5] == "slave" and "state=online" in info[name] for name in info)
    replicas = (
        int(replicated) if settings.redis_min_replicas is None else settings.redis_min_replicas
    )
    if replicas:
        waits.append(["WAIT", replicas, _WAIT_MS])
    elif replicated:
        warnings.append("a failover can lose published edits; set redis_min_replicas")
    policy = info.get("maxmemory_policy", "")
    if policy.startswith("allkeys") and info.get("maxmemory") != "0":
        warnings.append(f"maxmemory-policy {policy} can evict the collection; set noeviction")
    return Durability(waits, warnings)
