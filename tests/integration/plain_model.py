"""A collection in memory, kept the obvious way: whole clusters in dicts, and copies for undo.

It shares the merge models and the tree builder with the worker, and nothing else.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from clustermend.builders import build
from clustermend.evidence import Evidence
from clustermend.groups import MEMORY_WIDTH, Group
from clustermend.models import choose_model
from clustermend.similarity import Vectors
from clustermend.tree import Tree

BLANK = (0,) * MEMORY_WIDTH


@dataclass(frozen=True)
class Kept:
    """A cluster, or without rows a retired id. `state` is the edit whose outcome it holds."""

    rows: frozenset = frozenset()
    pure: bool = False
    version: int = 0
    state: int = 0
    successor: str | None = None


class Refused(Exception):
    pass


class PlainModel:
    def __init__(self, dataset, model, tree):
        self.model, self.local = choose_model(model), tree == "local"
        self.item = dict(enumerate(dataset.ids))  # By row. An updated item gets a new row.
        self.vector = dict(enumerate(dataset.similarity.data))
        self.memory, self.history, self.seen, self.edits = {}, {}, set(), 0
        self.clusters = {
            name: Kept(
                frozenset(np.flatnonzero(np.array(dataset.clusters) == name).tolist()), version=1
            )
            for name in dataset.clusters
        }
        self._homes = {row: name for name, kept in self.clusters.items() for row in kept.rows}
        self._rows = {item: row for row, item in self.item.items()}
        self.rebuild()

    def rebuild(self):
        rows = np.array(sorted(self.homes()))
        tree = None if self.local else Tree.from_linkage(build(self.similarity(rows)), rows)
        self.evidence = Evidence(tree, self.similarity)

    def similarity(self, rows):
        return Vectors(np.array([self.vector[row] for row in rows]))

    def homes(self):
        return self._homes

    def live(self):
        """Each live cluster's version, pure flag, and members with their memory."""
        return {
            name: (
                k.version,
                k.pure,
                [(self.item[r], self.memory.get(r, BLANK)) for r in sorted(k.rows)],
            )
            for name, k in self.clusters.items()
            if k.rows
        }

    def apply(self, event):
        """The event's status."""
        if event["id"] in self.seen:
            return "duplicate"
        self.seen.add(event["id"])
        self._overwritten = {}
        try:
            after = getattr(self, f"_{event['type']}")(event)
        except Refused as refusal:
            return refusal.args[0]
        self.edits += 1
        before = {name: self.clusters[name] for name in after if name in self.clusters}
        for row in (row for old in before.values() for row in old.rows):
            del self._homes[row], self._rows[self.item[row]]
        came = {row: name for name, kept in after.items() for row in kept.rows}
        self._homes |= came
        self._rows |= {self.item[row]: row for row in came}
        home = {self.item[row]: name for row, name in came.items()}
        for name, kept in after.items():
            old = before.get(name, Kept())
            gone = [] if kept.rows else sorted(old.rows)
            shares = Counter(home[self.item[row]] for row in gone if self.item[row] in home)
            successor = None if kept.rows or not shares else shares.most_common(1)[0][0]
            state = kept.state if event["type"] == "undo" else self.edits
            self.clusters[name] = replace(
                kept, version=old.version + 1, state=state, successor=successor
            )
        touched = {name: (before.get(name, Kept()), self.clusters[name].state) for name in after}
        self.history[event["id"]] = touched, self._overwritten
        return "applied"

    def _split(self, event):
        if "items" in event:
            names, pair = self._pair(event["items"])
            if len(names) == 2:
                self._confirm(names, pair)
        else:
            names, pair = [self._known(event["cluster"])], None
            if not self.clusters[names[0]].rows:
                raise Refused("stale")
        if any(self.clusters[n].version != v for n, v in event.get("versions", {}).items()):
            raise Refused("stale")
        if len(self.clusters[names[0]].rows) == 1:
            raise Refused("rejected")
        parts = self.model.split(self._group(names[0]), self.evidence, self.edits + 1, pair)
        return self._name(names, parts)

    def _merge(self, event):
        if "items" in event:
            names, pair = self._pair(event["items"])
            if len(names) == 1:
                self._confirm(names, pair)
        else:
            if len(set(event["clusters"])) == 1:
                raise Refused("rejected")
            names, pair = [self._current(name) for name in event["clusters"]], None
            if names[0] == names[1]:
                raise Refused("noop")
        a, b = map(self._group, names)
        if event.get("force"):
            return self._name(names, self.model.force_merge([a, b], [], self.edits + 1))
        return self._name(names, self.model.merge(a, b, self.evidence, self.edits + 1, pair))

    def _move(self, event):
        rows = [self._row(item) for item in event["items"]]
        target = [self._current(event["to"])] if "to" in event else []
        sources = [
            name for name in dict.fromkeys(map(self.homes().get, rows)) if name not in target
        ]
        if not sources or (not target and self.clusters[sources[0]].rows == set(rows)):
            raise Refused("noop")
        joined, left = [self._group(name) for name in target], {}
        for name in sources:
            group = self._group(name)
            goes = np.isin(group.rows, rows)
            joined.append(group.take(goes))
            left |= {} if goes.all() else {name: group.take(~goes, pure=group.pure)}
        parts = self.model.force_merge(joined, list(left.values()), self.edits + 1)
        names = [*(target or [f"k{self.edits + 1}"]), *left]
        return dict.fromkeys(sources, Kept()) | dict(
            zip(names, map(self._keep, parts), strict=True)
        )

    def _add(self, event):
        target = self._current(event["cluster"]) if "cluster" in event else None
        row, after, home = len(self.item), {}, None
        if event["item"] in self._rows:
            old = self._row(event["item"])
            home, after = self.homes()[old], self._without(old)
            self.memory[row] = self.memory.get(old, BLANK)
        vector = np.array(event["vector"], float)
        self.item[row], self.vector[row] = event["item"], vector / (np.linalg.norm(vector) or 1)
        name = target or home or f"k{self.edits + 1}"
        rest = after.get(name) or self.clusters.get(name, Kept())
        return after | {name: Kept(rest.rows | {row}, name == home and self.clusters[home].pure)}

    def _remove(self, event):
        row = self._row(event["item"])
        self.vector[row] = self.vector[row] * 0
        self.memory.pop(row, None)
        return self._without(row)

    def _undo(self, event):
        touched, overwritten = self.history.get(event["event"]) or ({}, {})
        if not touched or any(self.clusters[n].state != state for n, (_, state) in touched.items()):
            raise Refused("rejected")
        returning = {self.item[row] for old, _ in touched.values() for row in old.rows}
        if any(self._homes[self._rows[i]] not in touched for i in returning & self._rows.keys()):
            raise Refused("rejected")
        self._remember(overwritten)
        return {name: old for name, (old, _) in touched.items()}

    def _remember(self, memory):
        for row, new in memory.items():
            if (old := self.memory.get(row, BLANK)) != new:
                self._overwritten[row], self.memory[row] = old, new

    def _without(self, row):
        name = self.homes()[row]
        rest = self.clusters[name].rows - {row}
        return {name: Kept(rest, bool(rest) and self.clusters[name].pure)}

    def _known(self, name):
        if name not in self.clusters:
            raise Refused("rejected")
        return name

    def _current(self, name):
        while not self.clusters[self._known(name)].rows:
            if (name := self.clusters[name].successor) is None:
                raise Refused("stale")
        return name

    def _row(self, item):
        if item not in self._rows:
            raise Refused("rejected")
        return self._rows[item]

    def _pair(self, items):
        a, b = map(self._row, items)
        if a == b:
            raise Refused("rejected")
        return list(dict.fromkeys([self.homes()[a], self.homes()[b]])), (a, b)

    def _confirm(self, names, pair):
        groups = list(map(self._group, names))
        learnt = self.model.confirm(groups, pair, self.edits + 1)
        self.edits += any(new is not old for new, old in zip(learnt, groups, strict=True))
        for group in learnt:
            self._keep(group)
        raise Refused("noop")

    def _group(self, name):
        rows = sorted(self.clusters[name].rows)
        memory = np.array([self.memory.get(row, BLANK) for row in rows], np.int64)
        return Group(
            np.array(rows, np.int32), self.clusters[name].pure, memory if memory.any() else None
        )

    def _keep(self, group):
        memory = map(tuple, group.memory_or_zeros().tolist())
        self._remember(dict(zip(group.rows.tolist(), memory, strict=True)))
        return Kept(frozenset(group.rows.tolist()), group.pure)

    def _name(self, names, groups):
        """The largest overlap gets its id first; other parts get new ids, in order of first row."""
        parts = sorted(map(self._keep, groups), key=lambda part: min(part.rows))
        overlaps = [
            (name, part) for name in names for part in parts if self.clusters[name].rows & part.rows
        ]
        after = {}
        for name, part in sorted(
            overlaps, key=lambda o: -len(self.clusters[o[0]].rows & o[1].rows)
        ):
            if name not in after and part not in after.values():
                after[name] = part
        for nth, part in enumerate([part for part in parts if part not in after.values()], 1):
            after[f"k{self.edits + 1}" + f"-{nth}" * (nth > 1)] = part
        return {name: after.get(name, Kept()) for name in names} | after
