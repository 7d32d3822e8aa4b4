"""Building the entry that a reviewer sees: a question, its evidence, and the events that answer it.

An entry also previews what a "yes" would do, by planning that edit with the real engine.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import chain, zip_longest
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from clustermend.data.arrays import Rows
from clustermend.suggestions.source import Finding, Kind
from clustermend.suggestions.wording import explain_finding
from clustermend_worker.engine.plan.context import PlanContext
from clustermend_worker.engine.plan.dispatch import plan_edit
from clustermend_worker.engine.plan.types import plan_in
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.features.words import fold_text, strip_accents
from clustermend_worker.formatting import counted, quoted, to_datetime
from clustermend_worker.queries.answers import Comment, QueueEntry, Share
from clustermend_worker.store.arrays import unpack_rows
from clustermend_worker.store.held import HeldReport
from clustermend_worker.store.layout import Cluster, Item, digest
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import KeepApart, KeepTogether, Merge, Report, Split, names_in

# These bound the size of an entry, however large its clusters and their records are.
_MAX_ITEMS_PER_GROUP = 50
_MAX_RECORDS = 400
_MAX_FIELD_CHARACTERS = 2000


class ReviewQuestion(NamedTuple):
    """Whether to split a cluster or to merge some, as asked by held reports or by a suggestion.

    A suggestion always has a finding and a chance. Held reports get them where that is possible.
    """

    kind: Kind
    clusters: Sequence[str]
    finding: Finding | None = None
    chance: float | None = None
    reports: Sequence[HeldReport] = ()

    @property
    def id(self) -> str:
        """The id of the question's entry, which depends only on its kind and its clusters."""
        return digest(repr((self.kind, sorted(self.clusters))))


def build_entry(reader: Reader, question: ReviewQuestion) -> QueueEntry:
    """Return the entry for a question, whose clusters must be live."""
    finding, reports = question.finding, question.reports
    clusters = list(filter(None, reader.clusters.get_all(question.clusters)))
    versions = {cluster.id: cluster.version for cluster in clusters}
    yes, no = _answer_events(question, versions, reader.collection.manifest.generation)
    shares, records = _preview(reader, clusters, yes, finding.link if finding else ())
    entry = QueueEntry(
        id=question.id,
        kind=question.kind,
        clusters=list(question.clusters),
        versions=versions,
        sizes=[len(cluster.items) for cluster in clusters],
        origin="reports" if reports or finding is None else finding.origin,
        reason=f"{counted(len(reports), 'report')}." if reports else "",
        chance=question.chance,
        members=shares[: len(clusters)],
        parts=shares[len(clusters) :],
        fields=records,
        reports=len(reports),
        actors=list(dict.fromkeys(report.actor for report in reports if report.actor)),
        comments=[Comment(report.actor, report.comment) for report in reports if report.comment],
        since=min((to_datetime(report.time) for report in reports), default=None),
        yes=msgspec.to_builtins(yes),
        no=msgspec.to_builtins(no),
    )
    if finding is not None:
        first, second = reader.items.get_all(finding.link)
        if first and second:
            return _with_evidence(entry, finding, first, second)
    return entry


def _answer_events(
    question: ReviewQuestion, versions: dict[str, int], generation: str
) -> tuple[Report, Report]:
    """Return the events for "yes" and for "no", guarded by what the reviewer is shown."""
    ids: list[Any] = list(question.clusters)
    yes: Report
    no: Report
    if question.kind == "merge":
        yes, no = Merge(clusters=ids), KeepApart(clusters=ids)
    else:
        yes, no = Split(cluster=ids[0]), KeepTogether(cluster=ids[0])
    yes = _most_requested_edit(question.reports) or yes
    guards: dict[str, Any] = {"versions": versions, "generation": generation}
    return replace(yes, **guards), replace(no, **guards)


def _most_requested_edit(reports: Sequence[HeldReport]) -> Report | None:
    """Return the edit of named items that the most reports ask for.

    Returns None if there is none, or if more of the reports ask for an edit of whole clusters.
    """
    edits = [r.asks for r in reports if not isinstance(r.asks, KeepTogether | KeepApart)]
    # All edits of whole clusters count as one, under the key None.
    keys = [repr(edit) if edit.items else None for edit in edits]
    most_common = max(keys, key=Counter(keys).__getitem__, default=None)
    return None if most_common is None else edits[keys.index(most_common)]


def _preview(
    reader: Reader, clusters: list[Cluster], yes: Report, link: Sequence[int]
) -> tuple[list[Share], dict[str, dict[str, str]]]:
    """Return the groups of items that an entry lists, and the listed items' records by id.

    The groups are the clusters, followed by the parts that a "yes" would leave, the largest first.
    """
    groups = [unpack_rows(cluster.rows) for cluster in clusters]
    involved = clusters
    if plan := plan_in(plan_edit(PlanContext.outside_batch(reader), Submission("", yes, []))):
        groups += sorted((group.rows for group in plan.after.values()), key=len, reverse=True)
        involved = [*plan.before, *clusters]
    item_in = {row: item for c in involved for row, item in zip(c.row_list(), c.items, strict=True)}
    _, named_items = names_in(yes)
    key_rows = [*link, *(row for cluster in clusters for row in cluster.rows_of(named_items))]
    listed = [_rows_to_list(rows, key_rows) for rows in groups]
    shares = [
        Share(len(rows), [item_in[row] for row in listed_rows])
        for rows, listed_rows in zip(groups, listed, strict=True)
    ]
    return shares, _read_records(reader, listed)


def _rows_to_list(rows: Rows, key_rows: list[int]) -> list[int]:
    """Return the members of a group that an entry lists, with any of the `key_rows` first."""
    ordered = [*rows[np.isin(rows, key_rows)].tolist(), *rows[:_MAX_ITEMS_PER_GROUP].tolist()]
    return list(dict.fromkeys(ordered))[:_MAX_ITEMS_PER_GROUP]


def _read_records(reader: Reader, groups: list[list[int]]) -> dict[str, dict[str, str]]:
    """Return the records of the items in some groups of rows, by id and within the size limits."""
    # The groups take turns, so that each has records for its first items if the limit is reached.
    rows = dict.fromkeys(row for row in chain(*zip_longest(*groups)) if row is not None)
    return {
        item.id: {field: text[:_MAX_FIELD_CHARACTERS] for field, text in record.items()}
        for item in reader.items.get_all(list(rows)[:_MAX_RECORDS])
        if item and (record := item.record())
    }


def _with_evidence(entry: QueueEntry, finding: Finding, first: Item, second: Item) -> QueueEntry:
    """Add a finding's explanation to an entry, and compare the two items of its link by field."""
    a, b = first.record(), second.record()
    shared = [name for name in a if name in b]
    agree = [name for name in shared if _normalized(a[name]) == _normalized(b[name])]
    explanation = explain_finding(finding, quoted(first.id), quoted(second.id))
    return replace(
        entry,
        reason=f"{entry.reason} {explanation}" if entry.reason else explanation,
        stake=round(finding.stake, 1),
        link=[first.id, second.id],
        similarity=finding.link_similarity,
        agree=agree,
        differ=[name for name in shared if name not in agree],
    )


def _normalized(value: str) -> str:
    """Reduce a value to its letters and digits without case or accents, unless it has none."""
    return "".join(char for char in strip_accents(fold_text(value)) if char.isalnum()) or value
