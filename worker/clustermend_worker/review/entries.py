"""A question as an operator gets it: with its reason, its outcome and the events to answer with."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain, zip_longest
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from clustermend.suggestions.source import Finding, Kind
from clustermend.suggestions.wording import reason
from clustermend_worker.engine.plan.context import PlanContext
from clustermend_worker.engine.plan.dispatch import plan_edit
from clustermend_worker.engine.plan.types import plan_in
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.features.words import folded, unaccented
from clustermend_worker.formatting import counted, moment, quoted
from clustermend_worker.queries.answers import Comment, QueueEntry, Share
from clustermend_worker.store.arrays import unpack_rows
from clustermend_worker.store.held import HeldReport
from clustermend_worker.store.layout import Cluster, Item, digest
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import KeepApart, KeepTogether, Merge, Report, Split, names_in

_ITEMS_A_PART, _RECORDS, _CHARACTERS = 50, 400, 2000


class Issue(NamedTuple):
    """A question, from held reports or from a finding. Reports get a finding too, if they can."""

    kind: Kind
    clusters: Sequence[str]
    finding: Finding | None = None
    chance: float | None = None
    reports: Sequence[HeldReport] = ()

    @property
    def id(self) -> str:
        return digest(repr((self.kind, sorted(self.clusters))))


def entry_of(reader: Reader, issue: Issue) -> QueueEntry:
    clusters = [*filter(None, reader.clusters.get_all(issue.clusters))]
    names: list[Any] = [*issue.clusters]
    seen: dict[str, Any] = {
        "versions": {cluster.id: cluster.version for cluster in clusters},
        "generation": reader.collection.manifest.generation,
    }
    plain: tuple[Report, Report] = Split(cluster=names[0]), KeepTogether(cluster=names[0])
    if issue.kind == "merge":
        plain = Merge(clusters=names), KeepApart(clusters=names)
    yes, no = (
        replace(event, **seen) for event in (_most_asked(issue.reports) or plain[0], plain[1])
    )
    shares, fields = _shares(reader, clusters, yes, issue.finding.link if issue.finding else ())
    entry = QueueEntry(
        id=issue.id,
        kind=issue.kind,
        clusters=names,
        versions=seen["versions"],
        sizes=[len(cluster.items) for cluster in clusters],
        origin="reports" if issue.reports or issue.finding is None else issue.finding.origin,
        reason=f"{counted(len(issue.reports), 'report')}. " * bool(issue.reports),
        chance=issue.chance,
        members=shares[: len(clusters)],
        parts=shares[len(clusters) :],
        fields=fields,
        reports=len(issue.reports),
        actors=[*{report.actor: None for report in issue.reports if report.actor}],
        comments=[
            Comment(report.actor, report.comment) for report in issue.reports if report.comment
        ],
        since=min((moment(report.time) for report in issue.reports), default=None),
        yes=msgspec.to_builtins(yes),
        no=msgspec.to_builtins(no),
    )
    if issue.finding is not None:
        first, second = reader.items.get_all(issue.finding.link)
        if first and second:
            return _with_finding(entry, issue.finding, first, second)
    return replace(entry, reason=entry.reason.strip())


def _most_asked(reports: Sequence[HeldReport]) -> Report | None:
    """The edit on items that most reports ask for, unless more are about whole clusters."""
    edits = [r.asks for r in reports if not isinstance(r.asks, KeepTogether | KeepApart)]
    keys = [repr(edit) if edit.items else None for edit in edits]
    best = max(keys, key=Counter(keys).__getitem__, default=None)
    return None if best is None else edits[keys.index(best)]


def _shares(
    reader: Reader, clusters: list[Cluster], yes: Report, link: Sequence[int]
) -> tuple[list[Share], dict[str, dict[str, str]]]:
    """The clusters, followed by the parts; and the records."""
    groups, named = [unpack_rows(cluster.rows) for cluster in clusters], clusters
    if plan := plan_in(plan_edit(PlanContext.for_dry_run(reader), Submission("", yes, []))):
        groups += sorted((group.rows for group in plan.after.values()), key=len, reverse=True)
        named = [*plan.before, *clusters]
    first = [*link, *(row for c in clusters for row in c.rows_of(names_in(yes)[1]))]
    listed = [
        [*dict.fromkeys([*rows[np.isin(rows, first)].tolist(), *rows[:_ITEMS_A_PART].tolist()])][
            :_ITEMS_A_PART
        ]
        for rows in groups
    ]
    name = {row: item for c in named for row, item in zip(c.row_list(), c.items, strict=True)}
    by_turns = dict.fromkeys(row for row in chain(*zip_longest(*listed)) if row is not None)
    fields = {
        item.id: {field: text[:_CHARACTERS] for field, text in record.items()}
        for item in reader.items.get_all([*by_turns][:_RECORDS])
        if item and (record := item.record())
    }
    each = zip(groups, listed, strict=True)
    return [Share(len(rows), [name[row] for row in some]) for rows, some in each], fields


def _with_finding(entry: QueueEntry, finding: Finding, first: Item, second: Item) -> QueueEntry:
    a, b = first.record(), second.record()
    shared = [name for name in a if name in b]
    agree = [name for name in shared if _plain(a[name]) == _plain(b[name])]
    return replace(
        entry,
        reason=entry.reason + reason(finding, quoted(first.id), quoted(second.id)),
        stake=round(finding.stake, 1),
        link=[first.id, second.id],
        similarity=finding.closest,
        agree=agree,
        differ=[name for name in shared if name not in agree],
    )


def _plain(value: str) -> str:
    return "".join(sign for sign in unaccented(folded(value)) if sign.isalnum()) or value
