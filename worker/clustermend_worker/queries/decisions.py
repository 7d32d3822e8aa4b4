"""Listing the decisions that still hold."""

from collections.abc import Iterable

from clustermend_worker.errors import UserError
from clustermend_worker.formatting import to_datetime
from clustermend_worker.queries.answers import DecisionInfo
from clustermend_worker.queries.lookup import (
    find_cluster,
    find_cluster_of_item,
    find_clusters_of_items,
)
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.decisions import read_all_decisions, read_decisions
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import Cluster, Decision


def standing_decisions(
    redis: Redis, cluster: str | int | None, item: str | int | None, by: str | None
) -> list[DecisionInfo]:
    """Return the decisions about a cluster's members, about an item, or else all, newest first.

    With `by`, only the decisions of that actor are returned.
    """
    if cluster is not None and item is not None:
        raise UserError("name a cluster or an item, not both")
    head = read_head(redis)
    if not head.is_migrated:
        raise UserError("this collection has no decisions until a worker has migrated it")
    decisions: Iterable[Decision]
    if cluster is not None:
        decisions = _decisions_about(redis, head, find_cluster(redis, head, str(cluster)))
    elif item is not None:
        nearby = _decisions_about(redis, head, find_cluster_of_item(redis, head, str(item)))
        decisions = [decision for decision in nearby if str(item) in decision.statement.members()]
    else:
        decisions = read_all_decisions(redis, head.keys).values()
    newest_first = sorted(decisions, key=lambda decision: -decision.number)
    return [_to_info(decision) for decision in newest_first if by in (None, decision.actor)]


def _decisions_about(redis: Redis, head: Head, cluster: Cluster) -> list[Decision]:
    """Return a cluster's decisions, or for a retired id those of the clusters that took over."""
    clusters = find_clusters_of_items(redis, head, cluster.member_sample) or [cluster]
    numbers = dict.fromkeys(number for live in clusters for number in live.decisions)
    return read_decisions(redis, head.keys, list(numbers))


def _to_info(decision: Decision) -> DecisionInfo:
    return DecisionInfo(
        id=decision.event,
        type=decision.type,
        actor=decision.actor,
        time=to_datetime(decision.time),
        together=list(decision.together),
        beside=list(decision.beside),
        apart=[[list(group) for group in groups] for groups in decision.apart],
        flips=decision.flips,
        source=decision.source,
    )
