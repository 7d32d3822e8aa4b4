"""A deployment at a glance. A server that is down is a finding, not a failure."""

from datetime import datetime

from msgspec import Struct, field

from clustermend_worker.admin.recovery.detect import has_lost_edits
from clustermend_worker.broker.topics import Admin
from clustermend_worker.broker.weak_topics import topic_warnings
from clustermend_worker.engine.edit_settings import mismatch, with_workers_settings
from clustermend_worker.errors import Unavailable, UserError
from clustermend_worker.formatting import counted, moment
from clustermend_worker.settings import CHANNELS, Settings, unknown_variables
from clustermend_worker.store import outbox
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.durability import inspect
from clustermend_worker.store.head import behind, read_head, unknown_to_tree
from clustermend_worker.store.queue_size import QueueSize, queue_size

_STALE_TREE = 0.1


class StatusReport(Struct):
    """What could be found out; the rest is None.

    `problems` keep events from being served. `warnings` do not, yet.
    """

    collection: str
    items: int | None = None
    clusters: int | None = None
    features: str | None = None
    loaded_at: datetime | None = None
    errors: dict[str, int] | None = None
    model: str | None = None
    tree: str | None = None
    tree_builder: str | None = None
    tree_built_at: datetime | None = None
    unknown_to_tree: int | None = None
    history: int | None = None
    decisions: int | None = None
    outbox: int | None = None
    workers: int | None = None
    lag: int | None = None
    dead_letters: int | None = None
    queue: QueueSize | None = None
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def find_status(settings: Settings) -> StatusReport:
    report = StatusReport(settings.collection, warnings=unknown_variables())
    for ask in (_ask_redis, _ask_kafka, _compare_them):
        try:
            ask(settings, report)
        except (Unavailable, UserError) as error:
            report.problems.append(str(error))
    return report


def _ask_redis(settings: Settings, report: StatusReport) -> None:
    with Redis(settings, timeout=5) as redis:
        report.warnings += inspect(redis).warnings
        entries, now = outbox.waiting(redis)
        head = read_head(redis)
        unknown = unknown_to_tree(redis, head)
        report.queue = queue_size(redis, head)
    settings = with_workers_settings(head, settings)
    report.items, report.clusters = head.count("items"), head.count("clusters")
    report.features, report.loaded_at = head.manifest.features, moment(head.manifest.loaded_at)
    report.errors = head.errors
    report.model, report.tree, report.history = settings.model, "local", head.count("history")
    report.decisions = head.count("decisions")
    if not head.is_migrated:
        report.warnings.append("it is in an earlier format, which the next worker will migrate")
    report.outbox = sum(entry.records for entry in entries)
    if head.tree is not None and settings.tree != "local":
        report.tree = head.tree.kind
        if head.tree.kind != "own":  # The stored phrase is the builder's name, and why it ran.
            report.tree_builder = head.tree.builder.split()[0]
        report.tree_built_at, report.unknown_to_tree = moment(head.tree.built_at), unknown
        if unknown > _STALE_TREE * report.items:
            late = counted(unknown, "item")
            report.warnings.append(f"the tree has not seen {late}: run `clustermend rebuild`")
        if settings.tree not in (None, head.tree.kind):
            report.warnings.append(
                f"tree is {settings.tree}, but workers use the stored {head.tree.kind} tree: "
                f"run `clustermend rebuild --tree {settings.tree}`"
            )
    if (
        entries
        and (age := (now - entries[0].committed_at) / 1000) > settings.outbox_takeover_seconds
    ):
        report.problems.append(f"committed records have waited {age:.0f} s to be published")
    if problem := mismatch(head, settings):
        report.problems.append(problem)
    head.require_serving()


def _ask_kafka(settings: Settings, report: StatusReport) -> None:
    with Admin(settings) as admin:
        topics = admin.existing()
        if missing := [settings.topic(channel) for channel in CHANNELS if channel not in topics]:
            report.warnings.append(f"missing topics, which a worker creates: {', '.join(missing)}")
        report.warnings += topic_warnings(settings, admin, topics)
        if "dead-letters" in topics:
            report.dead_letters = sum(map(len, admin.extent(topics["dead-letters"]).values()))
        report.workers = admin.workers()
        if not report.workers and report.items is None:
            report.problems.append("no worker has joined, and none can until the above is mended")
        elif not report.workers:
            report.problems.append("no worker is running: start `clustermend worker`")
        if feedback := topics.get("feedback"):
            report.lag = sum(admin.lag(feedback).values())
            if report.workers > feedback.partitions:
                shares = counted(feedback.partitions, "partition")
                report.warnings.append(f"some workers are idle, as the feedback has {shares}")


def _compare_them(settings: Settings, report: StatusReport) -> None:
    """With no worker running, nothing else has looked for lost edits."""
    if report.items is not None and report.workers == 0:
        with Redis(settings, timeout=5) as redis, Admin(settings) as admin:
            problem = str(behind(settings.collection))
            if problem not in report.problems and has_lost_edits(redis, admin):
                report.problems.append(problem)
