"""What a Sentinel's answers say: which server is the primary, and how many could replace it."""

from typing import Any, NamedTuple

# After a failover the other replicas need a moment to follow the new primary.
_RELINK_MS = 10_000


class Primary(NamedTuple):
    host: str
    port: int
    candidates: int


def questions(name: str) -> list[list[str]]:
    """The commands whose replies `read_answers` takes."""
    verbs = "MASTER", "GET-MASTER-ADDR-BY-NAME", "REPLICAS", "CKQUORUM"
    return [["SENTINEL", verb, name] for verb in verbs]


def read_answers(replies: list[Any]) -> Primary | str:
    """The primary, or why there is none to use. A refusal of the first two is raised."""
    watched, address, replicas, quorum = replies
    for reply in (watched, address):
        if isinstance(reply, Exception):
            raise reply
    watched = _fields(watched)
    # The address changes as soon as a replica is promoted, and the description only later.
    if address == [watched[b"ip"], watched[b"port"]]:
        if b"_down" in watched[b"flags"]:
            return "says that it is down"
        if b"failover_in_progress" in watched[b"flags"]:
            return "is replacing it"
    patience = int(watched[b"down-after-milliseconds"]) + _RELINK_MS
    candidates = sum(
        _could_be_promoted(replica, patience, has_quorum=not isinstance(quorum, Exception))
        for replica in map(_fields, [] if isinstance(replicas, Exception) else replicas)
        if address != [replica[b"ip"], replica[b"port"]]
    )
    return Primary(address[0].decode(), int(address[1]), candidates)


def _could_be_promoted(replica: dict[bytes, bytes], patience: int, has_quorum: bool) -> bool:
    """A replica that another Sentinel has just promoted still counts, as its link was last up."""
    flags = replica[b"flags"]
    if b"s_down" in flags and has_quorum:  # Without one, it may be this Sentinel that is cut off.
        return False
    if replica[b"master-link-status"] == b"ok":
        return True
    is_following = b"disconnected" not in flags and replica[b"role-reported"] == b"slave"
    return is_following and 0 <= int(replica[b"master-link-down-time"]) <= patience


def _fields(flat: list[bytes]) -> dict[bytes, bytes]:
    return dict(zip(flat[::2], flat[1::2], strict=True))
