"""What each of the engine's steps may do: only the commit writes to Redis."""

import pytest

from clustermend_worker.client import Client
from clustermend_worker.clock import Clock
from clustermend_worker.engine.batch import edit_batch, plan_context
from clustermend_worker.engine.plan.dispatch import plan_event
from clustermend_worker.engine.plan.types import (
    AddPlan,
    AlreadyTrue,
    Hold,
    Refusal,
    RegroupPlan,
    RemovePlan,
    UndoPlan,
)
from clustermend_worker.errors import Conflict
from clustermend_worker.store.head import read_head
from clustermend_worker.store.layout import Origin
from clustermend_worker.store.placement_rule import read_rule
from tests.integration.direct import Direct
from tests.integration.shops import GARAGE, shops

PLACED_ADD = {"type": "add", "item": "n", "text": GARAGE, "place": True}


def stored_rule(worker):
    return read_rule(worker.redis, read_head(worker.redis).keys)[0]


@pytest.mark.parametrize(
    ("event", "kind", "origin"),
    [
        ({"type": "split", "cluster": "A"}, RegroupPlan, Origin.PERSON),
        ({"type": "keep_together", "cluster": "A"}, RegroupPlan, Origin.PERSON),
        ({"type": "sync", "items": ["d1"], "beside": ["a1"]}, RegroupPlan, Origin.UPSTREAM),
        (PLACED_ADD, AddPlan, Origin.INGEST),
        ({"type": "remove", "item": "x"}, RemovePlan, Origin.INGEST),
        ({"type": "remove", "item": "x", "erase": False}, RemovePlan, Origin.UPSTREAM),
        ({"type": "undo", "event": "move"}, UndoPlan, Origin.PERSON),
        ({"type": "undo", "event": "drop"}, UndoPlan, Origin.UPSTREAM),
        ({"type": "merge", "items": ["a1", "a2"]}, AlreadyTrue, None),
        ({"type": "split", "cluster": "A", "review": True}, Hold, None),
        ({"type": "split", "cluster": "nowhere"}, Refusal, None),
    ],
)
def test_planning_gives_the_kind_and_origin_and_changes_nothing(direct, event, kind, origin):
    worker = direct(shops())
    worker(id="move", type="move", items=["b2"])
    worker(id="drop", type="remove", item="c2", erase=False)
    (submission,) = worker.submissions([event])
    state = worker.committer.read([submission])
    head = read_head(worker.redis).fields

    verdict = plan_event(plan_context(state, submission.event), submission)

    assert (type(verdict), getattr(verdict, "origin", None)) == (kind, origin)
    assert read_head(worker.redis).fields == head
    assert (state.edit_numbers.used, state.rows.used, dict(state.totals)) == (0, 0, {})
    assert (state.cache.owners.clusters.changed, state.cache.items.changed) == ({}, {})


def test_a_learnt_placement_rule_is_stored_by_the_commit_and_only_by_that(direct):
    worker = direct(shops())
    submissions = worker.submissions([PLACED_ADD])
    batch = edit_batch(worker.committer.read(submissions), submissions, Clock())
    Direct(worker.settings)(type="move", items=["b1"])  # This makes the batch lose its race.
    with pytest.raises(Conflict):
        worker.committer.commit(batch, {})
    assert stored_rule(worker) is None

    assert worker(**PLACED_ADD).status == "applied"
    assert stored_rule(worker).items == len(shops().ids)


def test_the_queue_is_read_after_the_kept_features_of_an_absent_item_are_erased(direct):
    worker = direct(shops())
    with Client(worker.settings) as client:
        before = [entry.clusters for entry in client.suggest(10)]
        worker(id="add", type="add", item="n", text=GARAGE)
        worker(type="undo", event="add")
        assert worker(type="remove", item="n").status == "applied"
        assert [entry.clusters for entry in client.suggest(10)] == before
