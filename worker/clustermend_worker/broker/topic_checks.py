"""Warnings about topic settings that could lose records or stop the workers."""

from collections.abc import Iterator, Mapping

from clustermend_worker.broker.topics import SAFE_REPLICAS, Admin, Topic
from clustermend_worker.formatting import counted
from clustermend_worker.settings import Channel, Settings

_DAY_MS = 86_400_000
# What each topic would lose if it were compacted.
_LOST_TO_COMPACTION = {
    "feedback": "events that share a key",
    "changes": "changes, each of which is only a difference from the last",
    "results": "the result that came before a duplicate's",
    "dead-letters": "letters that share a key",
}


def topic_warnings(settings: Settings, admin: Admin, topics: Mapping[Channel, Topic]) -> list[str]:
    """Return one warning for each risky setting, which names all the topics that have it."""
    wanted_replicas = min(admin.count_brokers(), SAFE_REPLICAS)
    topics_by_warning: dict[str, list[str]] = {}
    for channel, topic in topics.items():
        configs = admin.configs(topic)
        for warning in (
            *_replication_warnings(topic, configs, wanted_replicas),
            *_cleanup_warnings(settings, channel, configs),
        ):
            topics_by_warning.setdefault(warning, []).append(topic.name)
    return [f"{', '.join(names)}: {warning}" for warning, names in topics_by_warning.items()]


def _replication_warnings(
    topic: Topic, configs: Mapping[str, str], wanted_replicas: int
) -> Iterator[str]:
    """Yield a warning if losing one broker could lose a topic's records, or block its writes."""
    min_in_sync = int(configs.get("min.insync.replicas") or 0)
    if topic.replicas < wanted_replicas:
        yield (
            f"only {counted(topic.replicas, 'replica')}, so the loss of a broker can stop workers "
            f"or lose records; raise the replication factor to {wanted_replicas}"
        )
    elif min_in_sync == 1 and topic.replicas >= SAFE_REPLICAS:
        yield "min.insync.replicas is 1, so a record may be on one broker alone; set it to 2"
    elif min_in_sync >= topic.replicas > 1:
        yield (
            f"min.insync.replicas is {min_in_sync} of {topic.replicas} replicas, so the loss of a "
            "broker stops workers; lower it"
        )


def _cleanup_warnings(
    settings: Settings, channel: Channel, configs: Mapping[str, str]
) -> Iterator[str]:
    """Yield warnings if a topic is compacted, or keeps its records too long or too briefly."""
    if "compact" in (configs.get("cleanup.policy") or ""):
        yield f"compaction drops {_LOST_TO_COMPACTION[channel]}; set cleanup.policy=delete"
    if not configs.get("retention.ms") or channel == "dead-letters":
        return
    topic_days = int(configs["retention.ms"]) / _DAY_MS  # A negative retention means for ever.
    event_id_days = settings.event_retention_days
    if channel == "feedback" and not 0 <= topic_days <= event_id_days:
        yield (
            f"its retention.ms outlasts event_retention_days ({event_id_days:g}), so an old event "
            "that is read again takes effect again; raise event_retention_days or lower "
            "retention.ms"
        )
    elif 0 <= topic_days < min(event_id_days, 1):
        yield (
            "retention.ms is under a day, so a longer outage loses records, and `catch-up` cannot "
            "bring an older backup up to date; raise it"
        )
