"""A collection in memory, kept the obvious way: whole clusters in dicts, and copies for undo.

It shares the core's algorithms with the worker, and none of its bookkeeping.
"""

from collections import ChainMap, Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count, takewhile

import numpy as np

from clustermend.data.labels import encode
from clustermend.data.similarity import Vectors
from clustermend.decisions import sample_members
from clustermend.edits.reports import Editing
from clustermend.edits.undo import undo_destinations
from clustermend.models.evidence import Evidence
from clustermend.models.group import MEMORY_WIDTH, Group
from clustermend.models.registry import choose_model
from clustermend.trees.builders import build
from clustermend.trees.tree import Tree

NO_MEMORY = (0,) * MEMORY_WIDTH


@dataclass(frozen=True)
class ModelCluster:
    """A cluster, or without items a retired id."""

    items: frozenset = frozenset()
    pure: bool = False
    version: int = 0
    successor: str | None = None
    member_sample: tuple = ()


@dataclass(eq=False)
class ModelEdit:
    """An edit.

    Attributes:
        before, after: the clusters that it changed. `named` has those that it left alone, too.
        subject, rows: the item of an add or a remove, and its row before and after, or None.
        memory: what it overwrote, by row.
    """

    number: int
    type: str
    status: str = "applied"
    before: dict = field(default_factory=dict)
    after: dict = field(default_factory=dict)
    named: set = field(default_factory=set)
    subject: str | None = None
    rows: tuple = (None, None)
    is_erased: bool = False
    memory: dict = field(default_factory=dict)
    stated: dict = field(default_factory=dict)
    ended: dict = field(default_factory=dict)
    trimmed: dict = field(default_factory=dict)
    restored: dict = field(default_factory=dict)
    undoes: "ModelEdit | None" = None
    follows_upstream: bool = False
    chosen_cluster: str | None = None

    @property
    def is_correction(self):
        return self.subject is None and not self.follows_upstream

    @property
    def erases(self):
        return self.type == "remove" and not self.follows_upstream

    def moves(self, names):
        """Return the items that joined any of these clusters, and the items that left them."""
        pairs = [(self.before[n].items, self.after[n].items) for n in self.after if n in names]
        gained = {item for old, new in pairs for item in new - old}
        return gained, {item for old, new in pairs for item in old - new}


class Refused(Exception):
    """An event makes no edit. The argument is its status."""


class PlainModel:
    """The reference that workers are compared with.

    `decisions` maps each decision's number to its event id and statement.
    """

    def __init__(self, dataset, model, tree):
        self.model, self.local = choose_model(model), tree == "local"
        self.row = {item: row for row, item in enumerate(dataset.ids)}  # An update gives a new one.
        self.vector = dict(enumerate(dataset.similarity.data))
        self.home = dict(zip(dataset.ids, dataset.clusters, strict=True))
        self.clusters = {
            name: ModelCluster(frozenset(i for i in self.home if self.home[i] == name), version=1)
            for name in dataset.clusters
        }
        self.memory, self.decisions, self.edits = {}, {}, 0
        self._log, self._edit_of_event, self._replacing_edits = [], {}, defaultdict(list)
        self._mentions = defaultdict(set)
        self.rebuild()

    def rebuild(self):
        rows = np.array(sorted(self.row.values()))
        tree = None if self.local else Tree.from_linkage(build(self.similarity(rows)), rows)
        if tree is not None:
            labels = np.zeros(rows[-1] + 1, int)
            labels[[*self.row.values()]] = encode(map(self.home.get, self.row))[1]
            tree.set_cluster_heights(labels)
        self.evidence = Evidence(tree, self.similarity)

    def similarity(self, rows):
        return Vectors(np.array([self.vector[row] for row in rows]))

    def live(self):
        """Return each live cluster's version, pure flag, and members with their memory."""
        return {
            name: (
                self.clusters[name].version,
                self.clusters[name].pure,
                [
                    (item, self.memory.get(row, NO_MEMORY))
                    for item, row in self._members(name).items()
                ],
            )
            for name in dict.fromkeys(self.home.values())
        }

    def apply(self, event, chosen_cluster=None):
        """Apply an event, and return its status.

        This model does not place items. For a placement or a sync, pass the cluster that the worker
        chose as `chosen_cluster`.
        """
        if event["id"] in self._edit_of_event:
            return "duplicate"
        self._edit_of_event[event["id"]], done = (
            None,
            ModelEdit(self.edits + 1, event["type"], chosen_cluster=chosen_cluster),
        )
        try:
            getattr(self, f"_{event['type']}")(event, done)
        except Refused as refusal:
            return refusal.args[0]
        self._store(done)
        self.edits, self._edit_of_event[event["id"]] = done.number, done
        self._log.append(done)
        return done.status

    def _store(self, done):
        done.before = {name: self.clusters.get(name, ModelCluster()) for name in done.after}
        done.named |= done.after.keys()
        members = {name: [*self._members(name)] for name in done.before if name in self.clusters}
        concerned = self._decisions_about(
            item for items_of_one in members.values() for item in items_of_one
        )
        for item in (item for items_of_one in members.values() for item in items_of_one):
            del self.home[item]
        self.home |= {item: name for name, kept in done.after.items() for item in kept.items}
        for name, kept in done.after.items():
            gone = [] if kept.items else members[name]
            shares = Counter(self.home[item] for item in gone if item in self.home)
            self.clusters[name] = replace(
                kept,
                version=done.before[name].version + 1,
                successor=shares.most_common(1)[0][0] if shares else None,
                member_sample=tuple(sample_members(gone)) if shares else (),
            )
        old, new = done.rows
        if old is not None and not done.erases:
            self._replacing_edits[done.subject].append(done)
        if new is not None:
            self.row[done.subject] = new
        elif old is not None:
            del self.row[done.subject]
        for number, (name, statement) in concerned.items():
            rest = (
                statement.without({done.subject}) if old is not None and new is None else statement
            )
            self.decisions[number] = name, rest
            if old is not None and new is None and done.subject in statement.members():
                is_emptied = not (rest and rest.holds(self.home))
                done.trimmed |= {} if done.erases else {number: (name, statement, is_emptied)}
            if not (rest and rest.holds(self.home)):
                del self.decisions[number]
                done.ended |= (
                    {number: (name, statement)} if rest == statement or new is not None else {}
                )
        self.decisions |= done.stated | done.restored
        for number, (_, statement) in done.stated.items():
            for item in statement.members():
                self._mentions[item].add(number)

    def _decisions_about(self, items):
        """Return the standing decisions that name any of these items, oldest first."""
        numbers = {number for item in items for number in self._mentions[item]}
        return {n: self.decisions[n] for n in sorted(numbers) if n in self.decisions}

    def _remember(self, done, row, memory):
        if (old := self.memory.get(row, NO_MEMORY)) != memory:
            done.memory.setdefault(row, old)
            self.memory[row] = memory

    def _split(self, event, done):
        if "items" in event:
            names, rows = self._locate(event["items"])
            done.status = "noop" if len(names) == len(rows) else "applied"
        else:
            names, rows = [self._live(event["cluster"])], []
        if done.status == "applied":
            if any(self.clusters[n].version != v for n, v in event.get("versions", {}).items()):
                raise Refused("stale")
            if not rows and len(self.clusters[names[0]].items) == 1:
                raise Refused("rejected")
        self._edit(event, done, names, lambda editing: editing.split(rows))

    def _merge(self, event, done):
        if "items" in event:
            names, rows = self._locate(event["items"])
        else:
            names, rows = self._distinct_current(event["clusters"]), []
        if len(names) == 1:
            if not rows:
                raise Refused("noop")
            done.status = "noop"
            return self._edit(event, done, names, lambda editing: editing.merge(rows))
        into = self._current(event["into"]) if "into" in event else None
        if into not in (None, *names):
            raise Refused("rejected")
        if event.get("force"):
            return self._edit(event, done, names, lambda editing: editing.force_merge(into))
        self._edit(event, done, names, lambda editing: editing.merge(rows, into))

    def _move(self, event, done):
        rows = defaultdict(list)
        for item in dict.fromkeys(event["items"]):
            rows[self._home(item)].append(self.row[item])
        to = self._current(event["to"]) if "to" in event else None
        names = [*dict.fromkeys([to, *rows] if to else rows)]
        self._edit(event, done, names, lambda editing: editing.move(rows, to))
        done.status = "applied" if done.after else "noop"

    def _keep_together(self, event, done):
        self._edit(event, done, [self._live(event["cluster"])], Editing.keep_together)

    def _keep_apart(self, event, done):
        if len(names := self._distinct_current(event["clusters"])) < len(set(event["clusters"])):
            raise Refused("stale")
        self._edit(event, done, names, Editing.keep_apart)

    def _edit(self, event, done, names, procedure):
        item_in = {row: item for name in names for item, row in self._members(name).items()}
        row_of = {item: row for row, item in item_in.items()}
        decisions = {
            number: statement.renamed(lambda item: row_of.get(item, -1))
            for number, (_, statement) in self._decisions_about(row_of).items()
            if self.model.obeys_decisions and row_of.keys() & set(statement.members())
        }
        before = {name: self._group(name) for name in names}
        new_ids = (f"k{done.number}" + f"-{nth}" * (nth > 1) for nth in count(1))
        after = procedure(
            Editing(self.model, self.evidence, done.number, before, decisions, new_ids)
        )
        done.named, done.after = set(names), dict.fromkeys(names, ModelCluster())
        for name, group in after.groups.items():
            rows = group.rows.tolist()
            for row, memory in zip(rows, group.memory_or_zeros().tolist(), strict=True):
                self._remember(done, row, tuple(memory))
            done.after[name] = ModelCluster(frozenset(map(item_in.get, rows)), group.pure)
            if group is before.get(name):
                del done.after[name]
        if after.statement:
            done.stated = {done.number: (event["id"], after.statement.renamed(item_in.get))}
        elif not done.after:
            raise Refused("noop")

    def _add(self, event, done):
        item, row = event["item"], len(self.vector)
        home = self.home.get(item)
        name = done.chosen_cluster or home or f"k{done.number}"
        if "cluster" in event:
            name = self._named(event["cluster"], event.get("create"))
        moved = ChainMap({item: name}, self.home)
        if home and not all(
            s.survives_automatic_change(self.home, moved)
            for _, s in self._decisions_about([item]).values()
        ):
            name = home
        vector = np.array(event["vector"], float)
        self.vector[row] = vector / (np.linalg.norm(vector) or 1)
        done.subject, done.rows = item, (self.row.get(item), row)
        if home:
            self.memory[row] = done.memory[self.row[item]] = self.memory.get(
                self.row[item], NO_MEMORY
            )
            done.after = self._without(item)
        target = self.clusters.get(name, ModelCluster())
        done.after[name] = ModelCluster(target.items | {item}, name == home and target.pure)

    def _named(self, name, create):
        try:
            return self._current(name)
        except Refused:
            if name in self.clusters or create:
                return name
            raise

    def _sync(self, event, done):
        name, done.follows_upstream = done.chosen_cluster, True
        moving = {item for item in event["items"] if self.home.get(item, name) != name}
        pending = [statement for _, statement in self._decisions_about(moving).values()]
        while True:
            after = ChainMap(dict.fromkeys(moving, name), self.home)
            if not (
                violated := [
                    statement
                    for statement in pending
                    if not statement.survives_automatic_change(self.home, after)
                ]
            ):
                break
            moving -= {item for statement in violated for item in statement.members()}
            pending = [statement for statement in pending if statement not in violated]
        if not moving:
            raise Refused("noop")
        for source in {self.home[item] for item in moving}:
            rest = self.clusters[source].items - moving
            done.after[source] = ModelCluster(rest, bool(rest) and self.clusters[source].pure)
        done.after[name] = ModelCluster(self.clusters.get(name, ModelCluster()).items | moving)

    def _remove(self, event, done):
        item, done.follows_upstream = event["item"], not event.get("erase", True)
        if done.follows_upstream:
            done.after = self._without(item)
            done.subject, done.rows = item, (row := self.row[item], None)
            done.memory[row] = self.memory.get(row, NO_MEMORY)
            return
        if item in self.home or not self._replacing_edits[item]:
            done.after = self._without(item)
            done.subject, done.rows = item, (self.row[item], None)
            self.vector[self.row[item]] = self.vector[self.row[item]] * 0
        for earlier in self._replacing_edits.pop(item, ()):
            earlier.is_erased = True

    def _undo(self, event, done):
        edit = done.undoes = self._edit_of_event.get(event["event"])
        if edit is None or not edit.named:
            raise Refused("rejected")
        done.follows_upstream = edit.follows_upstream
        since = takewhile(lambda d: d is not edit, reversed(self._log))
        later = [d for d in since if d.named & edit.named][::-1]

        def is_undone(target):
            return any(d.undoes is target and not is_undone(d) for d in later)

        standing = [d for d in later if not is_undone(d) and d.undoes not in [edit, *later]]
        withdrawn = {n: self.decisions[n] for n in edit.stated if n in self.decisions}
        if is_undone(edit) or not (edit.after or withdrawn or edit.ended):
            raise Refused("rejected")
        take_back = self._undo_correction if edit.subject is None else self._undo_add_or_remove
        names, homes = take_back(edit, done, standing)
        newer = {
            number: statement
            for number, (_, statement) in self._decisions_about([*homes, edit.subject]).items()
            if number > edit.number and number not in edit.stated
        }
        grown = any(d.moves(names)[0] for d in standing)
        for name in names:
            items = frozenset(item for item in homes if homes[item] == name)
            is_pure = name in edit.before and edit.before[name].pure and not grown
            if items or self.clusters[name].items:
                done.after[name] = ModelCluster(items, bool(items) and is_pure)
        homes = self._homes_with(done.after)
        if edit.subject in homes or edit.subject is None:
            if not all(statement.holds(homes) for statement in newer.values()):
                raise Refused("rejected")
        elif any(
            edit.subject in statement.together or any([edit.subject] in b for b in statement.apart)
            for statement in newer.values()
        ):
            raise Refused("rejected")

        done.named, done.ended = set(edit.named), withdrawn
        erased = {d.subject for d in standing if d.erases}
        candidates = [
            (done.stated, n, *was) for n, was in edit.ended.items() if n not in self.decisions
        ]
        for number, (name, statement, is_emptied) in edit.trimmed.items():
            _, now = self.decisions.get(number, (None, None))
            if {*now.members()} <= {*statement.members()} if now else is_emptied:
                candidates.append((done.restored, number, name, statement))
        for kind, number, name, statement in candidates:
            rest = statement.without(
                {i for i in statement.members() if i in erased or i not in homes}
            )
            if rest and rest.holds(homes):
                kind[number] = name, rest
                done.named |= {homes[item] for item in statement.members() if item in homes}
        for number in withdrawn:
            del self.decisions[number]
        self._restore_memory(edit, done, later, names)

    def _undo_correction(self, edit, done, standing):
        origin = {item: name for name, kept in edit.before.items() for item in kept.items}
        for later in standing:
            gained, lost = later.moves(edit.after)
            if not later.is_correction:
                origin = {item: name for item, name in origin.items() if item not in lost}
            elif gained or lost & origin.keys():
                raise Refused("rejected")
        members = {name: self._members(name) for name in edit.after}
        items = {item for items_of_one in members.values() for item in items_of_one}
        about = [
            statement
            for number, (_, statement) in self._decisions_about(items).items()
            if number > edit.number and items & set(statement.members())
        ]
        return set(edit.after), undo_destinations(members, origin, about, self.evidence)

    def _undo_add_or_remove(self, edit, done, standing):
        item, (old, new) = edit.subject, edit.rows
        is_touched = any(
            d.subject == item or (d.is_correction and item in d.moves(d.after)[1]) for d in standing
        )
        if edit.is_erased or self.row.get(item) != new or is_touched:
            raise Refused("rejected")
        done.subject, done.rows, target = item, (new, old), None
        if old is not None:
            target = next(name for name, kept in edit.before.items() if item in kept.items)
            if edit.after[target].items:
                with suppress(Refused):
                    target = self._current(target)
        names = {self.home.get(item), target} - {None}
        homes = {other: n for n in names for other in self.clusters[n].items if other != item}
        return names, homes | ({item: target} if target else {})

    def _restore_memory(self, edit, done, later, names):
        new, old = done.rows
        if new is not None:
            done.memory[new] = self.memory.get(new, NO_MEMORY)
        if old is not None:
            self.memory[old] = edit.memory.get(old, NO_MEMORY)
        present = {row for name in names for row in self._members(name).values()}
        for row, memory in edit.memory.items() if edit.subject is None else ():
            for update in later:
                row = update.rows[1] if update.rows[0] == row and update.rows[1] else row
            if row in present:
                self._remember(done, row, memory)

    def _homes_with(self, after):
        homes = {item: name for item, name in self.home.items() if name not in after}
        return homes | {item: name for name, kept in after.items() for item in kept.items}

    def _without(self, item):
        old = self.clusters[name := self._home(item)]
        return {name: ModelCluster(old.items - {item}, len(old.items) > 1 and old.pure)}

    def _home(self, item):
        if item not in self.home:
            raise Refused("rejected")
        return self.home[item]

    def _live(self, name):
        if name not in self.clusters:
            raise Refused("rejected")
        if not self.clusters[name].items:
            raise Refused("stale")
        return name

    def _current(self, name):
        while name in self.clusters and not (kept := self.clusters[name]).items:
            if shares := Counter(
                self.home[item] for item in kept.member_sample if item in self.home
            ):
                return shares.most_common(1)[0][0]
            if kept.successor is None:
                break
            name = kept.successor
        return self._live(name)

    def _distinct_current(self, names):
        if len(set(names)) == 1:
            raise Refused("rejected")
        return [*dict.fromkeys(map(self._current, names))]

    def _locate(self, items):
        """Return the clusters that hold the items, and their rows, cluster by cluster."""
        if len(items := [*dict.fromkeys(items)]) == 1:
            raise Refused("rejected")
        names = [*dict.fromkeys(map(self._home, items))]
        return names, [self.row[i] for name in names for i in items if self.home[i] == name]

    def _members(self, name):
        return {
            item: self.row[item] for item in sorted(self.clusters[name].items, key=self.row.get)
        }

    def _group(self, name):
        rows = [*self._members(name).values()]
        memory = np.array([self.memory.get(row, NO_MEMORY) for row in rows], np.int64)
        return Group(
            np.array(rows, np.int32), self.clusters[name].pure, memory if memory.any() else None
        )


def receiving_cluster(changes):
    """Return the cluster that took the items, given the changes of one add or sync."""
    return next((change for change in changes if change["added"]), changes[0])["cluster"]
