"""Reading what a batch will need, in three round trips, and more if items are to be placed."""

from collections.abc import Sequence
from typing import Any

from clustermend.trees import graft
from clustermend_worker.engine.collection import Collection
from clustermend_worker.engine.plan.add_remove import is_to_be_placed
from clustermend_worker.engine.plan.item_features import PreparedItem, prepare_item, text_of
from clustermend_worker.engine.plan.placement import Placer
from clustermend_worker.engine.read.view import NumberBlock, View
from clustermend_worker.errors import Conflict, Unavailable, UserError
from clustermend_worker.store.cached_hash import fetch
from clustermend_worker.store.connection import Command
from clustermend_worker.store.layout import digest
from clustermend_worker.store.receipts import fields_for
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import Add, Merge, Remove, Split, Undo

_MOST_FEATURES = 50_000  # Beyond so many items, an edit reads its own features when it needs them.


class Outdated(Conflict):
    """The collection was replaced, or has a new tree. Open it again."""


def read_batch(
    collection: Collection,
    submissions: Sequence[Submission],
    *,
    reserve: bool = True,
    also: Sequence[Command] = (),
) -> View:
    """A view that holds what these events are likely to need, and has numbers for their edits.

    Without `reserve`, as for a dry run, the numbers are those that would be taken now.
    The commands in `also` go along with the first round trip.
    """
    view = View(collection)
    view.is_reserved = reserve
    try:
        _fill(view, submissions, reserve, also)
    except (Conflict, Unavailable, UserError):
        raise
    except Exception:
        # A record is damaged. If each event reads its own, only those that need that one fail.
        view = View(collection)
        view.is_reserved = reserve
        replies = collection.redis.pipeline(_head_commands(view, submissions, reserve))
        _take_numbers(view, submissions, reserve, replies)
    return view


def _fill(
    view: View, submissions: Sequence[Submission], reserve: bool, also: Sequence[Command]
) -> None:
    redis, entries, receipts = view.collection.redis, view.owners.entries, view.receipts.entries
    clusters = [name for submission in submissions for name in submission.clusters]
    items = [name for submission in submissions for name in submission.items]
    undone = [
        field
        for s in submissions
        if isinstance(s.event, Undo)
        for field in fields_for(str(s.event.event), s.event.event_source or s.source)
    ]

    # 1. The head, and all that the events name.
    ids = [field for s in submissions for field in fields_for(s.id, s.source)] + undone
    subjects = [digest(str(s.event.item)) for s in submissions if isinstance(s.event, Add | Remove)]
    named = (
        (receipts, ids),
        (entries, items),
        (view.clusters, clusters),
        (view.departures, subjects),
    )
    replies = fetch(redis, named, [*also, *_head_commands(view, submissions, reserve)])
    _take_numbers(view, submissions, reserve, replies[len(also) :])

    # 2. What those lead to: a retired id's items, an item's cluster, an undone event's edit.
    witnesses = [item for cluster in view.clusters.known() for item in cluster.witnesses]
    clusters = [*filter(None, entries.get_all(items))]
    edits = [abs(receipt.edit) for receipt in receipts.get_all(undone) if receipt and receipt.edit]
    fetch(redis, [(entries, witnesses), (view.clusters, clusters), (view.history, edits)])

    # 3. The clusters of those, their decisions and last edits, and the features to compare.
    clusters = [delta.cluster for edit in view.history.known() for delta in edit.deltas]
    clusters += filter(None, entries.get_all(witnesses))
    decisions, edits = _about_clusters(view, submissions)
    wanted = (view.clusters, clusters), (view.decisions, decisions), (view.history, edits)
    held = [number for cluster in view.clusters.known() for number in cluster.held]
    fetch(redis, [*wanted, (view.held, held), (view.items, _rows_to_compare(view, submissions))])
    _prepare_adds(view, [s.event for s in submissions if isinstance(s.event, Add)])


def _prepare_adds(view: View, adds: list[Add]) -> None:
    """Embed their texts together, and read what placing them will need, in four more trips."""
    manifest = view.collection.manifest
    if manifest.features == "text" and (texts := [t for a in adds if (t := text_of(manifest, a))]):
        view.collection.embed_ahead(texts)
    placed = [add for add in adds if is_to_be_placed(view, add, None)]
    if placed and manifest.features in ("text", "vectors"):
        arrivals = (prepare_item(view, add, None) for add in placed)
        Placer.of(view).read_ahead(
            [found.item for found in arrivals if isinstance(found, PreparedItem)]
        )


def _about_clusters(view: View, submissions: Sequence[Submission]) -> tuple[list[int], list[int]]:
    """The decisions that the events may break, and the edits that their `time` is held against."""
    decisions, edits, entries = [], [], view.owners.entries
    if not any(c.decisions for c in view.clusters.known()) and not any(
        s.event.time for s in submissions
    ):
        return [], []
    for submission in submissions:
        if not isinstance(submission.event, Add):
            names = [*submission.clusters, *filter(None, entries.get_all(submission.items))]
            for cluster in filter(None, view.clusters.get_all([*dict.fromkeys(names)])):
                decisions += cluster.decisions
                edits += [cluster.edit] if submission.event.time and cluster.edit else []
    return decisions, edits


def _numbers_wanted(submissions: Sequence[Submission]) -> dict[str, int]:
    """How many numbers a batch may use, by the head's counter."""
    adds = sum(isinstance(submission.event, Add) for submission in submissions)
    return {"edits": len(submissions), "rows": adds}


def _head_commands(view: View, submissions: Sequence[Submission], reserve: bool) -> list[Command]:
    head = view.collection.keys.head
    commands: list[Command] = [["HMGET", head, "commits", "held", *view.collection.head.basis]]
    for counter, count in _numbers_wanted(submissions).items():
        takes = reserve and count > 0
        commands.append(["HINCRBY", head, counter, count] if takes else ["HGET", head, counter])
    return commands


def _take_numbers(
    view: View, submissions: Sequence[Submission], reserve: bool, replies: list[Any]
) -> None:
    """Check the replies to `_head_commands`, and give the view its numbers from them."""
    (commits, held, *basis), *counters = replies
    view.commits, view.held_reports = int(commits or 0), int(held or 0)
    if basis != list(view.collection.head.basis.values()):
        raise Outdated
    blocks = []
    for counter, count in zip(counters, _numbers_wanted(submissions).values(), strict=True):
        last = int(counter) if reserve else int(counter) + count
        blocks.append(NumberBlock(range(last - count + 1, last + 1)))
    view.edit_numbers, view.rows = blocks


def _rows_to_compare(view: View, submissions: Sequence[Submission]) -> list[int]:
    """The rows whose features the edits are likely to ask for."""
    if view.evidence.similarity is None:
        return []
    if not any(isinstance(submission.event, Split | Merge) for submission in submissions):
        named = {item for submission in submissions for item in submission.items}
        clusters = (
            view.clusters.known()
            if any(isinstance(s.event, Add | Remove) for s in submissions)
            else []
        )
        rows_of, members_among = view.lookup.rows_of, view.lookup.members_among
        return [row for c in clusters for row in rows_of(c, [*members_among(c, named)])]
    tree = view.collection.tree
    # The paper's models read features only for a cluster with a row that is newer than the tree.
    first_needed = 0 if tree is None or view.collection.model.reads_features else len(tree.position)
    # If that cluster is large they hang the row into the tree, which reads only a sample.
    most = graft.FEWEST if first_needed else _MOST_FEATURES
    rows: list[int] = []
    for cluster in view.clusters.known():
        fits = len(cluster.items) <= min(most, _MOST_FEATURES - len(rows))
        if cluster.items and fits and cluster.last_row() >= first_needed:
            rows += cluster.row_list()
    return rows
