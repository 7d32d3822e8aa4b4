"""What an edit does to the held reports about its clusters: it settles them, or they follow it."""

from collections import Counter
from typing import TypeAlias

from msgspec.structs import replace

from clustermend_worker.engine.read.view import View
from clustermend_worker.store.held import HeldEntry, HeldReport
from clustermend_worker.store.layout import Cluster, EditRecord
from clustermend_worker.wire.events import (
    ClusterState,
    KeepApart,
    KeepTogether,
    Merge,
    Move,
    Reason,
    Report,
    Result,
    Split,
    Status,
    names_in,
)

_Ending: TypeAlias = tuple[Status, Reason | None, str]

_UPHELD: _Ending = "applied", None, "an operator has carried it out"
_DECLINED: _Ending = "rejected", "declined", "an operator has decided otherwise"
_OTHERWISE: _Ending = "stale", "changed_since", "an operator has corrected this in another way"
_APART: _Ending = "noop", "already_apart", "they have come apart meanwhile"
_TOGETHER: _Ending = "noop", "already_together", "they have come together meanwhile"
_REMOVED: _Ending = "stale", "removed_since", "what it was about has been removed"


def settle_held(view: View, edit: EditRecord, before: list[Cluster]) -> list[Result]:
    """The final results of the reports that an edit ends. `before` has its old clusters."""
    edited = _Edited(view, edit)
    results, remaining = list[Result](), dict[tuple[str, frozenset[str]], HeldEntry]()
    for old in filter(None, view.held.get_all(sorted({n for c in before for n in c.held}))):
        entry, endings = edited.carry(old)
        results += [
            edited.result(r, end) for r, end in zip(old.reports, endings, strict=True) if end
        ]
        if entry.reports and (twin := remaining.get(entry.question)):
            view.held[entry.number] = None
            entry = replace(twin, reports=twin.reports + entry.reports)
        if entry.reports:
            remaining[entry.question] = entry
        if entry != old:
            view.held[entry.number] = replace(entry, stamp=edit.number) if entry.reports else None
    for name, cluster in edited.clusters.items():
        cluster.held = [entry.number for entry in remaining.values() if name in entry.clusters]
    view.totals["held"] -= len(results)
    return results


class _Edited:
    """An edit's clusters, as it has left them."""

    def __init__(self, view: View, edit: EditRecord) -> None:
        self._edit, self._deltas = edit, {delta.cluster: delta for delta in edit.deltas}
        self.clusters = {c.id: c for c in view.clusters.get_all([*self._deltas]) if c}
        self._home = {item: c.id for c in self.clusters.values() for item in c.items}
        self._removed = None if edit.entered else edit.subject

    def carry(self, entry: HeldEntry) -> tuple[HeldEntry, list[_Ending | None]]:
        """The entry with the reports that remain, and how each of its reports ends, if it does."""
        if (is_yes := self._answer(entry)) is not None:
            return replace(entry, reports=[]), [
                self._verdict(r.asks, is_yes) for r in entry.reports
            ]
        sides: dict[str | None, list[str]] = {}
        for name, anchors in zip(entry.clusters, entry.anchors, strict=True):
            rest = [item for item in anchors if item != self._removed]
            sides.setdefault(self._heir(name, rest), rest)
        names = [name for name in sides if name is not None]
        ending = None
        if not names or (entry.kind == "merge" and len(names) < 2):
            ending = _REMOVED if None in sides else _TOGETHER
        elif entry.kind == "split" and names[0] in self._deltas and self._deltas[names[0]].size < 2:
            ending = _APART
        endings = [self._own_ending(report.asks) or ending for report in entry.reports]
        reports = [report for report, end in zip(entry.reports, endings, strict=True) if not end]
        return replace(
            entry, clusters=names, anchors=[sides[name] for name in names], reports=reports
        ), endings

    def result(self, report: HeldReport, ending: _Ending) -> Result:
        edit, (status, reason, message) = self._edit, ending
        return Result(
            id=report.event,
            status=status,
            reason=reason,
            edit=edit.number if status == "applied" else None,
            clusters=[ClusterState(d.cluster, d.version, d.size) for d in edit.deltas if d.size],
            message=message,
            source=report.source,
            settled_by=edit.event,
        )

    def _answer(self, entry: HeldEntry) -> bool | None:
        """Whether the edit says yes to the entry's question, or no, or neither."""
        edit, deltas = self._edit, [self._deltas.get(name) for name in entry.clusters]
        if not edit.is_correction or None in deltas:
            return None
        if edit.type == ("keep_together" if entry.kind == "split" else "keep_apart"):
            return False
        is_moved = any(delta.lost for delta in deltas if delta)
        if entry.kind == "split":
            return True if is_moved and edit.type in ("split", "move") else None
        return True if edit.type == "merge" or (is_moved and edit.type == "move") else None

    def _verdict(self, asks: Report, is_yes: bool) -> _Ending:
        if isinstance(asks, KeepTogether | KeepApart):
            return _DECLINED if is_yes else _UPHELD
        if not is_yes:
            return _DECLINED
        return _UPHELD if not names_in(asks)[1] or self._is_met(asks) else _OTHERWISE

    def _own_ending(self, asks: Report) -> _Ending | None:
        """That of a report on items, by an edit that is no answer to its entry."""
        if not (items := set(names_in(asks)[1])):
            return None
        if self._removed in items:
            return _REMOVED
        if len(items.intersection(self._edit.named)) > 1 and not self._is_met(asks):
            return _DECLINED  # An operator has confirmed them as they are.
        if isinstance(asks, Split | Merge) and items & self._home.keys() and self._is_met(asks):
            return _APART if isinstance(asks, Split) else _TOGETHER
        return None

    def _is_met(self, asks: Report) -> bool:
        items = {*names_in(asks)[1]}
        homes = [self._home[item] for item in items if item in self._home]
        if isinstance(asks, Split):
            return len(set(homes)) == len(homes)
        if len(homes) < len(items) or len(set(homes)) > 1:
            return False
        if isinstance(asks, Move) and asks.to is None:
            return self._deltas[homes[0]].size == len(items)
        return not isinstance(asks, Move) or self._heir(str(asks.to), []) == homes[0]

    def _heir(self, name: str, anchors: list[str]) -> str | None:
        if (cluster := self.clusters.get(name)) is None:
            return name
        homes = Counter(self._home[item] for item in anchors if item in self._home).most_common(1)
        return (
            homes[0][0]
            if homes
            else name
            if cluster.items
            else next(iter(cluster.successors), None)
        )
