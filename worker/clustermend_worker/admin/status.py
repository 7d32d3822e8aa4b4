"""`clustermend status`: a summary of a deployment.

A server that is down is listed as a problem in the report, and does not make the command raise.
"""

from datetime import datetime

from msgspec import Struct, field

from clustermend_worker.admin.recovery.detect import has_lost_edits
from clustermend_worker.broker.topic_checks import topic_warnings
from clustermend_worker.broker.topics import Admin
from clustermend_worker.engine.edit_settings import mismatch, with_workers_settings
from clustermend_worker.errors import Unavailable, UserError
from clustermend_worker.formatting import counted, to_datetime
from clustermend_worker.settings import CHANNELS, Settings, unknown_variables
from clustermend_worker.store import outbox
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.durability import inspect_durability
from clustermend_worker.store.head import Head, lost_edits_error, read_head, unknown_to_tree
from clustermend_worker.store.queue_size import QueueSize, queue_size

_STALE_TREE_SHARE = 0.1  # A rebuild is advised once the tree lacks more of the items than this.
_TIMEOUT_SECONDS = 5  # A Redis that hangs should be reported soon.


class StatusReport(Struct):
    """The state of a deployment. A field is None if its value could not be found out.

    Attributes:
        errors: δo, δu and δcc on the audited items.
        unknown_to_tree: how many items were added or updated after the global tree was built.
        history: how many edits are in the history.
        outbox: how many committed records are waiting to be published.
        lag: how many feedback records the workers have yet to finish.
        problems: what keeps events from being served.
        warnings: what needs attention, but does not yet keep events from being served.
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
    """Ask Redis and Kafka about a collection, and return what they say."""
    report = StatusReport(settings.collection, warnings=unknown_variables())
    for ask in (_ask_redis, _ask_kafka, _check_for_lost_edits):
        try:
            ask(settings, report)
        except (Unavailable, UserError) as error:
            report.problems.append(str(error))
    return report


def _ask_redis(settings: Settings, report: StatusReport) -> None:
    """Fill in what Redis knows: the totals, the tree, the outbox and the review queue."""
    with Redis(settings, timeout=_TIMEOUT_SECONDS) as redis:
        report.warnings += inspect_durability(redis).warnings
        entries, now = outbox.read_entries(redis)
        head = read_head(redis)
        unknown = unknown_to_tree(redis, head)
        report.queue = queue_size(redis, head)
    settings = with_workers_settings(head, settings)
    report.items = head.count("items")
    report.clusters = head.count("clusters")
    report.features = head.manifest.features
    report.loaded_at = to_datetime(head.manifest.loaded_at)
    report.errors = head.errors
    report.model = settings.model
    report.history = head.count("history")
    report.decisions = head.count("decisions")
    report.outbox = sum(entry.records for entry in entries)
    if not head.is_migrated:
        report.warnings.append(
            "the collection is in an earlier format, which the next worker will migrate"
        )
    _describe_tree(settings, head, unknown, report)
    if entries:
        age = (now - entries[0].committed_at) / 1000
        if age > settings.outbox_takeover_seconds:
            report.problems.append(f"committed records have waited {age:.0f} s to be published")
    if problem := mismatch(head, settings):
        report.problems.append(problem)
    head.require_serving()


def _describe_tree(settings: Settings, head: Head, unknown: int, report: StatusReport) -> None:
    """Report on the tree that workers use. `unknown` counts the items that the tree lacks."""
    tree = head.tree
    if tree is None or settings.tree == "local":
        report.tree = "local"
        return
    report.tree = tree.kind
    if tree.kind != "own":  # The stored phrase is the builder's name, and then why it was chosen.
        report.tree_builder = tree.builder.split()[0]
    report.tree_built_at = to_datetime(tree.built_at)
    report.unknown_to_tree = unknown
    if unknown > _STALE_TREE_SHARE * head.count("items"):
        unseen = counted(unknown, "item")
        report.warnings.append(f"the tree has not seen {unseen}: run `clustermend rebuild`")
    if settings.tree not in (None, tree.kind):
        report.warnings.append(
            f"tree is {settings.tree}, but workers use the stored {tree.kind} tree: "
            f"run `clustermend rebuild --tree {settings.tree}`"
        )


def _ask_kafka(settings: Settings, report: StatusReport) -> None:
    """Fill in what Kafka knows: the topics, the dead letters, the workers and their lag."""
    with Admin(settings) as admin:
        topics = admin.existing_topics()
        if missing := [settings.topic(channel) for channel in CHANNELS if channel not in topics]:
            report.warnings.append(f"missing topics, which a worker creates: {', '.join(missing)}")
        report.warnings += topic_warnings(settings, admin, topics)
        if "dead-letters" in topics:
            report.dead_letters = sum(
                map(len, admin.offset_ranges(topics["dead-letters"]).values())
            )
        report.workers = admin.count_workers()
        if not report.workers and report.items is None:
            report.problems.append("no worker has joined, and none can until the above is mended")
        elif not report.workers:
            report.problems.append("no worker is running: start `clustermend worker`")
        if feedback := topics.get("feedback"):
            report.lag = sum(admin.lag(feedback).values())
            if report.workers > feedback.partitions:
                partitions = counted(feedback.partitions, "partition")
                report.warnings.append(f"some workers are idle, as the feedback has {partitions}")


def _check_for_lost_edits(settings: Settings, report: StatusReport) -> None:
    """Check whether Redis has lost published edits, if no worker is running to notice that."""
    if report.items is not None and report.workers == 0:
        with Redis(settings, timeout=_TIMEOUT_SECONDS) as redis, Admin(settings) as admin:
            problem = str(lost_edits_error(settings.collection))
            if problem not in report.problems and has_lost_edits(redis, admin):
                report.problems.append(problem)
