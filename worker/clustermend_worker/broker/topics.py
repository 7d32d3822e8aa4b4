"""Creating and inspecting a collection's four topics, and the consumer group of its workers."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

from kafka import TopicPartition, errors
from kafka.admin import ConfigResource, OffsetSpec

from clustermend_worker.broker.connection import close_quietly, open_admin, translating_errors
from clustermend_worker.broker.workarounds import count_known_brokers
from clustermend_worker.errors import Unavailable
from clustermend_worker.settings import CHANNELS, Channel, Settings

SAFE_REPLICAS = 3
"""The fewest replicas with which a write is on two brokers, and can go on while one is down."""

# A dead letter is a feedback record with more headers, so its topic must take larger records.
_EXTRA_CONFIGS = {"dead-letters": {"max.message.bytes": str(4 << 20)}}

# A healthy broker gives these errors just after a topic or a group was created. A request that
# gets one is retried for _STARTUP_RETRY_SECONDS.
_STARTUP_ERRORS: tuple[type[Exception], ...] = (
    errors.CoordinatorLoadInProgressError,
    errors.CoordinatorNotAvailableError,
    errors.LeaderNotAvailableError,
    errors.NotCoordinatorError,
    errors.NotLeaderForPartitionError,
    errors.UnknownTopicOrPartitionError,
)
_STARTUP_RETRY_SECONDS = 2

# A dead or frozen broker causes these errors until the others have taken over. If there are other
# brokers, a request that gets an error of either list is retried for _FAILOVER_RETRY_SECONDS.
_FAILOVER_ERRORS = (
    errors.KafkaConnectionError,
    errors.KafkaTimeoutError,
    errors.NodeNotReadyError,
    errors.OffsetNotAvailableError,
    errors.RequestTimedOutError,
    errors.UnknownBrokerIdError,
)
_FAILOVER_RETRY_SECONDS = 15

_NO_ERROR = 0


@dataclass(frozen=True, slots=True)
class Topic:
    """A topic that exists.

    Attributes:
        id: the broker's id for the topic. A topic that is deleted and created again gets a new one.
        partitions: the number of partitions.
        replicas: the number of replicas of the partition that has the fewest.
    """

    name: str
    id: str
    partitions: int
    replicas: int = field(default=1, compare=False)

    def topic_partitions(self) -> list[Any]:
        """Return kafka-python's `TopicPartition` for each partition."""
        return [TopicPartition(self.name, number) for number in range(self.partitions)]

    def position_key(self, partition: int) -> str:
        """Return the name under which Redis stores an offset in a partition.

        It includes the topic's id, so that no offset applies to a later topic of the same name.
        """
        return f"{self.name}:{self.id}:{partition}"

    def by_position_key(self, offsets: Mapping[int, int]) -> dict[str, int]:
        """Convert offsets by partition to offsets by position key."""
        return {self.position_key(partition): offset for partition, offset in offsets.items()}

    def by_partition(self, offsets: Mapping[str, int]) -> dict[int, int]:
        """Pick each partition's offset out of offsets by position key. A missing one is 0."""
        return {p: offsets.get(self.position_key(p), 0) for p in range(self.partitions)}


class Admin:
    """An admin client for one collection. It connects on first use, and again after a failure.

    Its methods retry the errors that pass by themselves, and raise Unavailable for the others.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._client: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection, if there is one."""
        close_quietly(self._client)
        self._client = None

    def existing_topics(self, *channels: Channel) -> dict[Channel, Topic]:
        """Return the topics of these channels, by default of all four, leaving out missing ones."""
        channel_of = {self._settings.topic(channel): channel for channel in channels or CHANNELS}
        topics = {}
        for description in self._ask("describe_topics", list(channel_of)):
            name, code = description["name"], description["error_code"]
            if code == errors.UnknownTopicOrPartitionError.errno:
                continue
            if code != _NO_ERROR:
                raise Unavailable("kafka", f"topic {name}: {errors.for_code(code).__name__}")
            replica_counts = [len(p["replica_nodes"]) for p in description["partitions"]]
            topics[channel_of[name]] = Topic(
                name,
                id=str(description.get("topic_id") or ""),
                partitions=len(replica_counts),
                replicas=min(replica_counts, default=1),
            )
        return topics

    def ensure_topics(self, *channels: Channel) -> dict[Channel, Topic]:
        """Return the topics of these channels, by default of all four, creating missing ones."""
        channels = channels or CHANNELS
        topics = self.existing_topics(*channels)
        if len(topics) == len(channels):
            return topics
        created = self._create([channel for channel in channels if channel not in topics])
        topics = self.existing_topics(*channels)
        if len(topics) < len(channels):
            raise Unavailable("kafka", f"the topics {', '.join(created)} are not ready")
        return topics

    def offset_ranges(self, topic: Topic) -> dict[int, range]:
        """Return the offsets that each partition holds, up to its first open transaction."""

        def list_offsets(which: Any) -> Any:
            request = dict.fromkeys(topic.topic_partitions(), which)
            return self._ask("list_partition_offsets", request, "read_committed")

        starts = list_offsets(OffsetSpec.EARLIEST)
        ends = list_offsets(OffsetSpec.LATEST)
        return {p.partition: range(starts[p].offset, ends[p].offset) for p in starts}

    def committed(self, topic: Topic) -> dict[int, Any]:
        """Return the workers' committed `OffsetAndMetadata` in each partition that has one."""
        group = self._settings.group
        offsets = self._ask("list_group_offsets", {group: topic.topic_partitions()})[group]
        return {p.partition: entry for p, entry in offsets.items() if entry.offset >= 0}

    def lag(self, topic: Topic) -> dict[int, int]:
        """Return how many records of each partition the workers have not finished."""
        committed = {partition: entry.offset for partition, entry in self.committed(topic).items()}
        return {
            partition: len(range(max(committed.get(partition, 0), offsets.start), offsets.stop))
            for partition, offsets in self.offset_ranges(topic).items()
        }

    def count_workers(self) -> int:
        """Return the number of members of the workers' consumer group."""
        group = self._settings.group
        return len(self._ask("describe_groups", [group])[group]["members"])

    def count_brokers(self) -> int:
        """Return the number of brokers in the cluster."""
        return len(self._ask("describe_cluster")["brokers"])

    def configs(self, topic: Topic) -> dict[str, str]:
        """Return a topic's configuration, which is empty if this user may not read it."""
        resource = ConfigResource("topic", topic.name)
        reply = self._ask("describe_configs", [resource], config_filter="all")
        return {name: entry["value"] for name, entry in reply["topic"].get(topic.name, {}).items()}

    def _create(self, channels: list[Channel]) -> list[str]:
        """Create these channels' topics, wait for them, and return their names."""
        settings = self._settings
        replicas = settings.kafka_replication_factor or min(self.count_brokers(), SAFE_REPLICAS)
        # With three replicas, a write must be on two brokers, and so can go on while one is down.
        configs = {"min.insync.replicas": "2" if replicas > 2 else "1", "cleanup.policy": "delete"}
        requests = {
            settings.topic(channel): {
                "num_partitions": settings.kafka_partitions,
                "replication_factor": replicas,
                "configs": configs | _EXTRA_CONFIGS.get(channel, {}),
            }
            for channel in channels
        }
        for reply in self._ask("create_topics", requests, raise_errors=False)["topics"]:
            # Another process may have created the topic meanwhile.
            if reply["error_code"] not in (_NO_ERROR, errors.TopicAlreadyExistsError.errno):
                cause = reply.get("error_message") or errors.for_code(reply["error_code"]).__name__
                raise Unavailable("kafka", f"cannot create the topic {reply['name']}: {cause}")
        self._ask("wait_for_topics", list(requests))
        return list(requests)

    def _ask(self, method: str, *arguments: Any, **options: Any) -> Any:
        """Call a method of kafka-python's admin client, and retry transient errors for a while."""
        self._client = self._client or open_admin(self._settings)
        try:
            with translating_errors(self._settings):
                call = partial(getattr(self._client, method), *arguments, **options)
                if count_known_brokers(self._client) > 1:
                    transient = (*_STARTUP_ERRORS, *_FAILOVER_ERRORS)
                    deadline = time.monotonic() + _FAILOVER_RETRY_SECONDS
                else:
                    transient = _STARTUP_ERRORS
                    deadline = time.monotonic() + _STARTUP_RETRY_SECONDS
                while time.monotonic() < deadline:
                    with suppress(*transient):
                        return call()
                    time.sleep(0.1)
                return call()
        except Unavailable:
            self.close()
            raise
