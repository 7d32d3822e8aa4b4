"""Random mixes of every event, in random batches, against a plain model of the collection."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    precondition,
    rule,
    run_state_machine_as_test,
)

from clustermend.data.similarity import prepare
from clustermend_worker.admin.rebuild.tree import rebuild_tree
from clustermend_worker.admin.sync.run import SyncOptions, sync
from clustermend_worker.client import Client
from clustermend_worker.store import owners
from clustermend_worker.store.arrays import group_of
from clustermend_worker.store.head import read_head
from tests.integration.plain_model import PlainModel, receiving_cluster
from tests.integration.stack import faults, replay_changes, toy

DATASET = toy(12, per_cluster=4, dimensions=3)
ITEMS = st.sampled_from([*DATASET.ids, "x", "y"])
PICK = st.integers(0, 1000)
SOME_PICKS = st.lists(PICK, min_size=2, max_size=3)
# Whole numbers of length 3, 7 and 0: made unit vectors, they are the same on either side.
VECTORS = st.sampled_from([[1, 2, 2], [2, -1, 2], [-2, 3, 6], [6, 2, -3], [0, 0, 0]])
UPSTREAMS_VECTORS = {
    item: [[1, 2, 2], [2, -1, 2], [-2, 3, 6]][at % 3]
    for at, item in enumerate([*DATASET.ids, "x", "y"])
}


def without_nulls(event):
    return {name: value for name, value in event.items() if value is not None}


class Machine(RuleBasedStateMachine):
    def __init__(self, worker):
        super().__init__()
        self.worker = worker
        self.model = PlainModel(DATASET, worker.settings.model, worker.settings.tree)
        self.sent, self.results, self.batch, self.expected = [], [], [], []
        self.promised = {}

    def cluster(self, pick):
        """Mostly a live cluster, and now and then a retired or an unknown one."""
        names = [*sorted(self.model.live()) * 4, *sorted(self.model.clusters), "nope"]
        return names[pick % len(names)]

    def send(self, **event):
        event = {"id": f"e{len(self.sent)}"} | event
        self.sent.append(event)
        self.batch.append(event)
        self.expected.append(self.model.apply(event))

    @rule(pick=PICK, version=st.none() | st.integers(1, 3))
    def split(self, pick, version):
        name = self.cluster(pick)
        self.send(type="split", cluster=name, versions={name: version} if version else {})

    @rule(picks=SOME_PICKS, force=st.booleans(), into=st.none() | st.integers(0, 2))
    def merge(self, picks, force, into):
        names = [*map(self.cluster, picks)]
        heir = {} if into is None else {"into": [*names, self.cluster(0)][into]}
        self.send(type="merge", clusters=names, force=force, **heir)

    @rule(kind=st.sampled_from(["split", "merge"]), items=st.lists(ITEMS, min_size=2, max_size=3))
    def report_items(self, kind, items):
        self.send(type=kind, items=items)

    @rule(pick=PICK)
    def keep_together(self, pick):
        self.send(type="keep_together", cluster=self.cluster(pick))

    @rule(picks=SOME_PICKS)
    def keep_apart(self, picks):
        self.send(type="keep_apart", clusters=[*map(self.cluster, picks)])

    @rule(items=st.lists(ITEMS, min_size=1, max_size=3), to=st.none() | PICK)
    def move(self, items, to):
        self.send(type="move", items=items, **{} if to is None else {"to": self.cluster(to)})

    @rule(item=ITEMS, vector=VECTORS, to=st.none() | PICK, create=st.booleans())
    def add(self, item, vector, to, create):
        named = {} if to is None else {"cluster": self.cluster(to), "create": create}
        self.send(type="add", item=item, vector=vector, **named)

    @rule(item=ITEMS, vector=VECTORS)
    def place(self, item, vector):
        self.follow({"type": "add", "item": item, "vector": vector, "place": True})

    @rule(rows=st.dictionaries(ITEMS, st.integers(0, 4), min_size=6), remove=st.booleans())
    def sync(self, rows, remove):
        def submit(events):
            return [self.follow(without_nulls(msgspec.to_builtins(event))) for event in events]

        self.commit()
        vectors = np.array([UPSTREAMS_VECTORS[item] for item in rows], float)
        file = replace(DATASET, ids=[*rows], clusters=[*map(str, rows.values())], truth=None)
        file = replace(file, similarity=prepare(vectors))
        options = SyncOptions(remove_missing=remove, confirm=True)
        assert not sync(file, self.worker.settings, options, submit).left
        sent = len(self.sent)
        sync(file, self.worker.settings, options, submit)
        assert all(result.edit is None for result in self.results[sent:])

    def follow(self, event):
        """Have the worker choose by similarity, and the model work out all the rest."""
        self.commit()
        event, seen = event | {"id": f"e{len(self.sent)}"}, len(self.worker.changes)
        (result,) = self.worker.apply([event])
        assert not result.overruled
        changes = self.worker.changes[seen:]
        if changes:
            assert self.model.apply(event, receiving_cluster(changes)) == "applied"
        else:
            self.model.apply({"id": event["id"], "type": "undo", "event": "nothing"})
        self.sent.append(event)
        self.batch = [event]
        self.compare([result])
        return result

    @rule(item=ITEMS)
    def remove(self, item):
        self.send(type="remove", item=item)

    @precondition(lambda self: self.sent)
    @rule(back=st.integers(1, 8))
    def undo(self, back):
        self.send(type="undo", event=self.sent[-min(back, len(self.sent))]["id"])

    @precondition(lambda self: self.sent)
    @rule(pick=PICK)
    def repeat(self, pick):
        self.send(**self.sent[pick % len(self.sent)])

    @precondition(lambda self: self.model.home and not self.model.local)
    @rule()
    def rebuild(self):
        self.commit()
        rebuild_tree(self.worker.settings)
        self.model.rebuild()

    @rule()
    def write_the_index(self):
        owners.write_pending(self.worker.redis, read_head(self.worker.redis))

    @rule()
    def commit(self):
        if not self.batch and self.sent:
            return
        results = self.worker.apply(self.batch)
        assert [result.status for result in results] == self.expected
        self.compare(results)

    def compare(self, results):
        self.results += results
        self.keep_promises(results)
        with Client(self.worker.settings) as client:
            assert [(d.id, d.together, d.beside, d.apart) for d in client.decisions()[::-1]] == [
                (name, *statement.renamed(str))
                for _, (name, statement) in sorted(self.model.decisions.items())
            ]
        self.batch, self.expected = [], []
        assert self.model.live() == {
            name: (
                c.version,
                c.pure,
                list(zip(c.items, map(tuple, group_of(c).memory_or_zeros().tolist()), strict=True)),
            )
            for name, c in self.worker.clusters().items()
        }
        assert faults(self.worker.settings) == []
        assert replay_changes(DATASET, self.worker.changes) == self.worker.members()

    def keep_promises(self, results):
        """From the events and results alone: what was said of items holds until it is ended."""
        for event, result in zip(self.batch, results, strict=True):
            if result.status not in ("applied", "noop"):
                continue
            for name in [*result.overruled, event.get("event")]:
                self.promised.pop(name, None)
            if "items" in event and event["type"] != "sync":
                self.promised[event["id"]] = event["type"] != "split", set(event["items"])
            elif event["type"] in ("remove", "undo"):
                for _, items in self.promised.values():
                    items.discard(self.subject_of(event))
        home = {item: name for name, items in self.worker.members().items() for item in items}
        for name, (together, items) in self.promised.items():
            homes = {home[item] for item in items}
            assert len(homes) == (min(len(items), 1) if together else len(items)), name

    def subject_of(self, event):
        while "event" in event:
            event = next(earlier for earlier in self.sent if earlier["id"] == event["event"])
        return event.get("item")

    def teardown(self):
        self.commit()
        self.compare([])
        self.worker.redis.close()


@pytest.mark.parametrize(
    ("model", "tree"),
    [("adaptive", "global"), ("adaptive", "local"), ("eta", "global"), ("unrestricted", "local")],
)
def test_the_stored_state_equals_the_plain_models(direct, model, tree, monkeypatch):
    monkeypatch.setattr(owners, "MAX_ENTRIES_PER_COMMIT", 1)  # So that the index often lags.
    run_state_machine_as_test(
        lambda: Machine(direct(DATASET, model=model, tree=tree)),
        # Shrinking a failure takes longer than the test may run, which would hide its steps.
        settings=settings(max_examples=20, stateful_step_count=50, phases=[Phase.generate]),
    )
