"""The collection's four topics, and how far its workers have read."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

from kafka import TopicPartition, errors
from kafka.admin import ConfigResource, OffsetSpec

from clustermend_worker.broker.connection import discard, open_admin, talking_to_kafka
from clustermend_worker.broker.workarounds import known_brokers
from clustermend_worker.errors import Unavailable
from clustermend_worker.settings import CHANNELS, Channel, Settings

# A dead letter is a feedback record with more headers, so its topic must take larger records.
_CONFIGS = {"dead-letters": {"max.message.bytes": str(4 << 20)}}
# What a healthy broker says just after a topic or a group has come into being.
_SETTLING: tuple[type[Exception], ...] = (
    errors.CoordinatorLoadInProgressError,
    errors.CoordinatorNotAvailableError,
    errors.LeaderNotAvailableError,
    errors.NotCoordinatorError,
    errors.NotLeaderForPartitionError,
    errors.UnknownTopicOrPartitionError,
)
# What a broker's death or freeze causes, until the others have taken over.
_ONE_BROKER_LOST = (
    errors.KafkaConnectionError,
    errors.KafkaTimeoutError,
    errors.NodeNotReadyError,
    errors.OffsetNotAvailableError,
    errors.RequestTimedOutError,
    errors.UnknownBrokerIdError,
)
_SETTLING_SECONDS, _TAKEOVER_SECONDS = 2, 15
SAFE_REPLICAS = 3
_MISSING = errors.UnknownTopicOrPartitionError.errno


@dataclass(frozen=True, slots=True)
class Topic:
    """A topic that exists. If it is deleted and made again, it has another id."""

    name: str
    id: str
    partitions: int
    replicas: int = field(default=1, compare=False)

    def each_partition(self) -> list[Any]:
        return [TopicPartition(self.name, number) for number in range(self.partitions)]

    def position_key(self, partition: int) -> str:
        """The name under which Redis keeps its position in a partition."""
        return f"{self.name}:{self.id}:{partition}"

    def by_position_key(self, offsets: Mapping[int, int]) -> dict[str, int]:
        return {self.position_key(partition): offset for partition, offset in offsets.items()}

    def by_partition(self, offsets: Mapping[str, int]) -> dict[int, int]:
        """This topic's share of what Redis keeps by position key, with 0 where it has none."""
        return {p: offsets.get(self.position_key(p), 0) for p in range(self.partitions)}


class Admin:
    """Questions to the brokers. It connects on first use, and again after a failure."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._client: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        discard(self._client)
        self._client = None

    def existing(self, *channels: Channel) -> dict[Channel, Topic]:
        """Those of the topics, by default all four, that exist."""
        channel_of = {self._settings.topic(c): c for c in channels or CHANNELS}
        found = {}
        for topic in self._ask("describe_topics", list(channel_of)):
            name, code = topic["name"], topic["error_code"]
            if code not in (0, _MISSING):
                raise Unavailable("kafka", f"topic {name}: {errors.for_code(code).__name__}")
            if code == 0:
                identity = str(topic.get("topic_id") or "")
                copies = [len(partition["replica_nodes"]) for partition in topic["partitions"]]
                found[channel_of[name]] = Topic(name, identity, len(copies), min(copies, default=1))
        return found

    def ensure(self, *channels: Channel) -> dict[Channel, Topic]:
        """The topics, by default all four. Missing ones are created where the broker allows it."""
        settings, channels = self._settings, channels or CHANNELS
        found = self.existing(*channels)
        if len(found) == len(channels):
            return found
        replicas = settings.kafka_replication_factor or min(self.brokers(), SAFE_REPLICAS)
        # With these, a write is on two brokers where there are three, and goes on when one is lost.
        configs = {"min.insync.replicas": "2" if replicas > 2 else "1", "cleanup.policy": "delete"}
        missing = {
            settings.topic(channel): {
                "num_partitions": settings.kafka_partitions,
                "replication_factor": replicas,
                "configs": configs | _CONFIGS.get(channel, {}),
            }
            for channel in channels
            if channel not in found
        }
        for topic in self._ask("create_topics", missing, raise_errors=False)["topics"]:
            if topic["error_code"] not in (0, errors.TopicAlreadyExistsError.errno):
                why = topic.get("error_message") or errors.for_code(topic["error_code"]).__name__
                raise Unavailable("kafka", f"cannot create the topic {topic['name']}: {why}")
        self._ask("wait_for_topics", list(missing))
        if len(found := self.existing(*channels)) < len(channels):
            raise Unavailable("kafka", f"the topics {', '.join(missing)} are not ready")
        return found

    def extent(self, topic: Topic) -> dict[int, range]:
        """The offsets that each partition holds, up to any transaction that is still open."""
        first, last = (
            self._ask(
                "list_partition_offsets",
                dict.fromkeys(topic.each_partition(), end),
                "read_committed",
            )
            for end in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
        )
        return {p.partition: range(first[p].offset, last[p].offset) for p in first}

    def committed(self, topic: Topic) -> dict[int, Any]:
        """The offset, with its metadata, that the workers have committed in each partition."""
        group = self._settings.group
        offsets = self._ask("list_group_offsets", {group: topic.each_partition()})[group]
        return {p.partition: found for p, found in offsets.items() if found.offset >= 0}

    def lag(self, topic: Topic) -> dict[int, int]:
        """How many records of each partition the workers have not finished."""
        done = {partition: found.offset for partition, found in self.committed(topic).items()}
        return {
            partition: len(range(max(done.get(partition, 0), held.start), held.stop))
            for partition, held in self.extent(topic).items()
        }

    def workers(self) -> int:
        """The members of the workers' group."""
        group = self._settings.group
        return len(self._ask("describe_groups", [group])[group]["members"])

    def brokers(self) -> int:
        return len(self._ask("describe_cluster")["brokers"])

    def configs(self, topic: Topic) -> dict[str, str]:
        """A topic's configuration. It is empty if this user may not read it."""
        resource = ConfigResource("topic", topic.name)
        found = self._ask("describe_configs", [resource], config_filter="all")
        return {name: entry["value"] for name, entry in found["topic"].get(topic.name, {}).items()}

    def _ask(self, question: str, *arguments: Any, **options: Any) -> Any:
        self._client = self._client or open_admin(self._settings)
        try:
            with talking_to_kafka(self._settings):
                ask = partial(getattr(self._client, question), *arguments, **options)
                passing, seconds = _SETTLING, _SETTLING_SECONDS
                if known_brokers(self._client) > 1:
                    passing, seconds = (*passing, *_ONE_BROKER_LOST), _TAKEOVER_SECONDS
                deadline = time.monotonic() + seconds
                while time.monotonic() < deadline:
                    with suppress(*passing):
                        return ask()
                    time.sleep(0.1)
                return ask()
        except Unavailable:
            self.close()
            raise
