"""The decisions that stand."""

from clustermend_worker.errors import UserError
from clustermend_worker.formatting import moment
from clustermend_worker.queries.answers import DecisionInfo
from clustermend_worker.queries.lookup import find_cluster, find_holder, find_homes
from clustermend_worker.store.cached_hash import read_fields
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head
from clustermend_worker.store.layout import unpack_decision


def standing_decisions(
    redis: Redis, cluster: str | int | None, item: str | int | None, by: str | None
) -> list[DecisionInfo]:
    """Those about a cluster's members, about an item, or else all; newest first."""
    if cluster is not None and item is not None:
        raise UserError("name a cluster or an item, not both")
    if not (head := read_head(redis)).is_migrated:
        raise UserError("this collection has no decisions until a worker has migrated it")
    key = head.keys.decisions
    if cluster is None and item is None:
        values = list(dict(redis.scan(key)).values())
    else:
        find, name = (find_holder, item) if cluster is None else (find_cluster, cluster)
        found = find(redis, head, str(name))
        homes = find_homes(redis, head, found.witnesses) or [found]  # It may be retired.
        numbers = [*dict.fromkeys(number for home in homes for number in home.decisions)]
        values = [*filter(None, read_fields(redis, key, numbers))]
    return [
        DecisionInfo(
            id=decision.event,
            type=decision.type,
            actor=decision.actor,
            time=moment(decision.time),
            together=list(decision.together),
            beside=list(decision.beside),
            apart=[[list(bulk) for bulk in bulks] for bulks in decision.apart],
            flips=decision.flips,
            source=decision.source,
        )
        for decision in sorted(map(unpack_decision, filter(None, values)), key=lambda d: -d.number)
        if by in (None, decision.actor)
        and (item is None or str(item) in decision.statement.members())
    ]
