"""The Sentinel queries that find the primary and count the replicas that could replace it."""

from typing import Any, NamedTuple

# After a failover the other replicas need a moment to follow the new primary. A replica whose link
# has been down for no more than this, beyond Sentinel's own timeout, still counts as promotable.
_RELINK_MS = 10_000


class Primary(NamedTuple):
    """The primary's address, and how many replicas a failover could promote."""

    host: str
    port: int
    promotable_replicas: int


def discovery_commands(name: str) -> list[list[str]]:
    """Return the commands that ask a Sentinel about the primary called `name`."""
    verbs = "MASTER", "GET-MASTER-ADDR-BY-NAME", "REPLICAS", "CKQUORUM"
    return [["SENTINEL", verb, name] for verb in verbs]


def parse_replies(replies: list[Any]) -> Primary | str:
    """Return the primary, or the reason why there is none to use.

    `replies` answer `discovery_commands`, and may be errors. An error in the description or the
    address of the primary is raised. An error in the list of replicas counts as no replicas.
    """
    description, address, replicas, quorum = replies
    for reply in (description, address):
        if isinstance(reply, Exception):
            raise reply
    description = _fields(description)
    # The address changes as soon as a replica is promoted, and the description only later.
    if address == [description[b"ip"], description[b"port"]]:
        if b"_down" in description[b"flags"]:
            return "says that it is down"
        if b"failover_in_progress" in description[b"flags"]:
            return "is replacing it"
    max_link_down_ms = int(description[b"down-after-milliseconds"]) + _RELINK_MS
    promotable_replicas = sum(
        _could_be_promoted(replica, max_link_down_ms, has_quorum=not isinstance(quorum, Exception))
        for replica in map(_fields, [] if isinstance(replicas, Exception) else replicas)
        if address != [replica[b"ip"], replica[b"port"]]
    )
    return Primary(address[0].decode(), int(address[1]), promotable_replicas)


def _could_be_promoted(
    replica: dict[bytes, bytes], max_link_down_ms: int, has_quorum: bool
) -> bool:
    """Return whether a failover could choose this replica.

    A replica that another Sentinel has just promoted still counts, as its link was last seen up.
    """
    flags = replica[b"flags"]
    # Without a quorum, it may be this Sentinel that is cut off, and not the replica.
    if b"s_down" in flags and has_quorum:
        return False
    if replica[b"master-link-status"] == b"ok":
        return True
    is_following = b"disconnected" not in flags and replica[b"role-reported"] == b"slave"
    return is_following and 0 <= int(replica[b"master-link-down-time"]) <= max_link_down_ms


def _fields(flat: list[bytes]) -> dict[bytes, bytes]:
    return dict(zip(flat[::2], flat[1::2], strict=True))
