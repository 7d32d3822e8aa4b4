"""Reading what a batch is likely to need, in three round trips, and four more to place items.

This is only an optimisation. A record that the prefetch misses is read when a planner asks for it.
"""

from collections.abc import Sequence
from contextlib import suppress

from clustermend.trees import graft
from clustermend_worker.engine.collection import Collection
from clustermend_worker.engine.read.added_items import (
    WrongFeatures,
    asks_for_placement,
    prepare_item,
    text_of,
)
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.engine.read.state import BatchState
from clustermend_worker.errors import Conflict, Unavailable, UserError
from clustermend_worker.store.cached_hash import fetch
from clustermend_worker.store.connection import Command
from clustermend_worker.store.counters import Reservation, ReservationRequest
from clustermend_worker.store.layout import digest
from clustermend_worker.store.receipts import fields_for
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import Add, Merge, Remove, Split, Undo

# The features of at most this many items are read in advance. Edits read any others themselves.
_MAX_PREFETCHED_ITEMS = 50_000


class Outdated(Conflict):
    """The collection has been replaced, rebuilt or halted since it was opened. Open it again."""


def read_batch(
    collection: Collection,
    submissions: Sequence[Submission],
    *,
    dry_run: bool = False,
    also: Sequence[Command] = (),
) -> BatchState:
    """Return a state that has numbers for these events' edits, and has cached what they will need.

    A dry run reserves no numbers, so its state must never be committed. The commands in `also` are
    sent along with the first round trip.
    """
    adds = sum(isinstance(submission.event, Add) for submission in submissions)
    request = ReservationRequest(collection.head, len(submissions), adds, dry_run)
    state = BatchState(collection)
    try:
        _prefetch(state, submissions, request, also)
    except (Conflict, Unavailable, UserError):
        raise
    except Exception:
        # A record is damaged. Start again with an empty cache: each event then reads its own
        # records, and only the events that need the damaged one fail.
        state = BatchState(collection)
        _accept(state, request.parse(fetch(collection.redis, [], request.commands())))
    return state


def _prefetch(
    state: BatchState,
    submissions: Sequence[Submission],
    request: ReservationRequest,
    also: Sequence[Command],
) -> None:
    redis, reader = state.collection.redis, state.reader
    receipts, owners = state.cache.receipts.entries, reader.owner_entries

    # Trip 1: the numbers, and everything that the events name.
    own_receipts = [field for s in submissions for field in fields_for(s.id, s.source)]
    undone_receipts = [
        field
        for s in submissions
        if isinstance(s.event, Undo)
        for field in fields_for(str(s.event.event), s.event.event_source or s.source)
    ]
    items = [item for submission in submissions for item in submission.items]
    clusters = [cluster_id for submission in submissions for cluster_id in submission.clusters]
    departed = [digest(str(s.event.item)) for s in submissions if isinstance(s.event, Add | Remove)]
    named = (
        (receipts, own_receipts + undone_receipts),
        (owners, items),
        (reader.clusters, clusters),
        (reader.departures, departed),
    )
    replies = fetch(redis, named, [*also, *request.commands()])
    _accept(state, request.parse(replies[len(also) :]))

    # Trip 2: what those lead to. A retired id leads to its last members, an item to its cluster,
    # and an event that is to be undone to its edit.
    last_members = [item for cluster in reader.clusters.known() for item in cluster.member_sample]
    clusters = [*filter(None, owners.get_all(items))]
    edits = [abs(found.edit) for found in receipts.get_all(undone_receipts) if found and found.edit]
    fetch(redis, [(owners, last_members), (reader.clusters, clusters), (reader.history, edits)])

    # Trip 3: the clusters of those members and edits, and what is stored about the clusters.
    clusters = [delta.cluster for edit in reader.history.known() for delta in edit.deltas]
    clusters += filter(None, owners.get_all(last_members))
    decisions, edits = _decisions_and_last_edits(reader, submissions)
    about_clusters = (
        (reader.clusters, clusters),
        (reader.decisions, decisions),
        (reader.history, edits),
        (reader.held, [number for cluster in reader.clusters.known() for number in cluster.held]),
        (reader.items, _rows_to_compare(state, submissions)),
    )
    fetch(redis, about_clusters)

    _prepare_adds(state, [s.event for s in submissions if isinstance(s.event, Add)])


def _accept(state: BatchState, reservation: Reservation) -> None:
    if not reservation.is_current:
        raise Outdated
    state.commits = reservation.commits
    state.held_reports = reservation.held_reports
    state.edit_numbers.restart(reservation.edit_numbers)
    state.rows.restart(reservation.rows)


def _prepare_adds(state: BatchState, adds: list[Add]) -> None:
    """Embed the adds' texts together, and read what placing their items will need."""
    collection, manifest = state.collection, state.collection.manifest
    if manifest.features == "text":
        texts = [text for add in adds if (text := text_of(manifest, add))]
        if texts:
            collection.embed_ahead(texts)
    if manifest.features not in ("text", "vectors"):
        return
    to_place = []
    for add in adds:
        if asks_for_placement(collection.settings, add, is_known=False):
            with suppress(WrongFeatures):  # The planner will refuse this add.
                to_place.append(prepare_item(state.reader, add, None).item)
    if to_place:
        state.candidate_finder().read_ahead(to_place)


def _decisions_and_last_edits(
    reader: Reader, submissions: Sequence[Submission]
) -> tuple[list[int], list[int]]:
    """Return the decisions that the events may break, and the edits to compare their times with."""
    decisions: list[int] = []
    edits: list[int] = []
    has_decisions = any(cluster.decisions for cluster in reader.clusters.known())
    if not has_decisions and not any(submission.event.time for submission in submissions):
        return decisions, edits
    for submission in submissions:
        if isinstance(submission.event, Add):
            continue
        owners = filter(None, reader.owner_entries.get_all(submission.items))
        cluster_ids = [*dict.fromkeys([*submission.clusters, *owners])]
        for cluster in filter(None, reader.clusters.get_all(cluster_ids)):
            decisions += cluster.decisions
            if submission.event.time and cluster.edit:
                edits.append(cluster.edit)
    return decisions, edits


def _rows_to_compare(state: BatchState, submissions: Sequence[Submission]) -> list[int]:
    """Return the rows whose features the edits are likely to ask for."""
    reader = state.reader
    if reader.evidence.similarity is None:
        return []
    if any(isinstance(submission.event, Split | Merge) for submission in submissions):
        return _rows_for_the_model(reader, state.rows.next)
    if not any(isinstance(submission.event, Add | Remove) for submission in submissions):
        return []
    # An update or a removal reads only the features that it replaces.
    named = {item for submission in submissions for item in submission.items}
    return [
        row
        for cluster in reader.clusters.known()
        for row in reader.rows_of(cluster, [*reader.members_among(cluster, named)])
    ]


def _rows_for_the_model(reader: Reader, next_row: int) -> list[int]:
    """Return the members of the cached clusters whose features a split or a merge would read."""
    tree = reader.collection.tree
    first_needed_row, max_cluster_size = 0, _MAX_PREFETCHED_ITEMS
    if tree is not None and not reader.collection.model.reads_features:
        # The paper's models read features only for a cluster with a row that the tree lacks. If
        # that cluster is large, they graft the row onto the tree, which reads only a sample.
        first_needed_row, max_cluster_size = len(tree.position), graft.MAX_LOCAL_TREE_ITEMS
    if first_needed_row >= next_row:  # The tree has every row, so no cluster need be looked at.
        return []
    rows: list[int] = []
    for cluster in reader.clusters.known():
        fits = len(cluster.items) <= min(max_cluster_size, _MAX_PREFETCHED_ITEMS - len(rows))
        if cluster.items and fits and cluster.last_row() >= first_needed_row:
            rows += cluster.row_list()
    return rows
