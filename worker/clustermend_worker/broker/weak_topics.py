"""The ways in which the topics, as they are configured, could lose records or stop the workers."""

from collections.abc import Iterator, Mapping

from clustermend_worker.broker.topics import SAFE_REPLICAS, Admin, Topic
from clustermend_worker.formatting import counted
from clustermend_worker.settings import Channel, Settings

_DAY_MS = 86_400_000
_COMPACTION_LOSES = {
    "feedback": "events that share a key",
    "changes": "changes, each of which is only a difference from the last",
    "results": "the result that came before a duplicate's",
    "dead-letters": "letters that share a key",
}


def topic_warnings(settings: Settings, admin: Admin, topics: Mapping[Channel, Topic]) -> list[str]:
    """One warning for each weakness, with the topics that have it."""
    wanted = min(admin.brokers(), SAFE_REPLICAS)
    affected: dict[str, list[str]] = {}
    for channel, topic in topics.items():
        configs = admin.configs(topic)
        for weakness in (
            *_replication(topic, configs, wanted),
            *_cleanup(settings, channel, configs),
        ):
            affected.setdefault(weakness, []).append(topic.name)
    return [f"{', '.join(names)}: {weakness}" for weakness, names in affected.items()]


def _replication(topic: Topic, configs: Mapping[str, str], wanted: int) -> Iterator[str]:
    in_sync = int(configs.get("min.insync.replicas") or 0)
    if topic.replicas < wanted:
        yield (
            f"only {counted(topic.replicas, 'replica')}, so the loss of a broker can stop workers "
            f"or lose records; raise the replication factor to {wanted}"
        )
    elif in_sync == 1 and topic.replicas >= SAFE_REPLICAS:
        yield "min.insync.replicas is 1, so a record may be on one broker alone; set it to 2"
    elif in_sync >= topic.replicas > 1:
        yield (
            f"min.insync.replicas is {in_sync} of {topic.replicas} replicas, so the loss of a "
            "broker stops workers; lower it"
        )


def _cleanup(settings: Settings, channel: Channel, configs: Mapping[str, str]) -> Iterator[str]:
    if "compact" in (configs.get("cleanup.policy") or ""):
        yield f"compaction drops {_COMPACTION_LOSES[channel]}; set cleanup.policy=delete"
    if not configs.get("retention.ms") or channel == "dead-letters":
        return
    days, ours = int(configs["retention.ms"]) / _DAY_MS, settings.event_retention_days
    if channel == "feedback" and not 0 <= days <= ours:
        yield (
            f"its retention.ms outlasts event_retention_days ({ours:g}), so an old event that is "
            "read again takes effect again; make the setting the longer one"
        )
    elif 0 <= days < min(ours, 1):
        yield (
            "retention.ms is under a day, so a longer outage loses records, and `catch-up` cannot "
            "mend an older backup; raise it"
        )
