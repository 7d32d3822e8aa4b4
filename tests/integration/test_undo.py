"""Undo and revert in a collection that has gone on, and what is left of an erased item."""

import random

import pytest

from clustermend_worker.admin.revert import revert_edits
from clustermend_worker.client import Client, UserError
from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source
from clustermend_worker.sandbox.embedded import running_worker
from tests.formats.dumps import dump
from tests.integration.shops import BAKERY, GARAGE, decision_ids, now, shops, together
from tests.integration.stack import faults, load, replay_changes, stored

MERGE = {"id": "bad", "type": "merge", "clusters": ["A", "B"], "force": True}


def test_newcomers_go_with_their_like_and_the_erased_stay_erased(worker):
    worker(**MERGE)
    worker(type="add", item="a4", text=BAKERY, cluster="A")
    worker(type="add", item="b3", text=GARAGE, cluster="B")
    worker(type="add", item="b1", text=GARAGE)
    worker(type="remove", item="b2")
    worker(type="remove", item="x")
    assert worker(id="undo", type="undo", event="bad").status == "applied"
    assert (worker.members()["A"], worker.members()["B"]) == (
        {"a1", "a2", "a3", "a4"},
        {"b1", "b3"},
    )
    assert worker(type="undo", event="undo").status == "applied"
    assert together(worker, "a1", "a4", "b1", "b3")
    assert replay_changes(shops(), worker.changes) == worker.members()


def test_newcomers_to_the_parts_of_a_split_are_joined_again_too(worker):
    part = worker(id="cut", type="split", items=["b1", "b2"]).clusters[-1].id
    worker(type="add", item="b3", text=GARAGE, cluster=part)
    worker(type="undo", event="cut")
    assert worker.members()["B"] == {"b1", "b2", "b3"}


def test_a_correction_of_a_newcomer_is_not_in_the_way(worker):
    worker(**MERGE)
    worker(type="add", item="z", text="Harbour Books", cluster="A")
    worker(type="move", items=["z"], to="C")
    assert worker(type="undo", event="bad").status == "applied"
    assert together(worker, "z", "c1")


@pytest.mark.parametrize(
    "later",
    [
        {"type": "move", "items": ["b1"], "to": "C"},
        {"type": "merge", "clusters": ["A", "D"]},
        {"type": "merge", "items": ["a1", "b1"]},
        {"type": "keep_together", "cluster": "A"},
    ],
)
def test_a_later_correction_blocks_it_and_the_advice_loses_nothing(worker, later):
    worker(**MERGE)
    worker(id="later", **later)
    worker(type="add", item="a4", text=BAKERY, cluster="A")
    refused = worker(type="undo", event="bad")
    assert (refused.reason, refused.blocked_by) == ("superseded", "later")
    undos = worker.apply([{"type": "undo", "event": name} for name in ("later", "bad")])
    assert [result.status for result in undos] == ["applied"] * 2
    assert (worker.members()["B"], decision_ids(worker)) == ({"b1", "b2"}, [])
    assert any("a4" in items for items in worker.members().values())


def test_an_add_is_undone_whatever_has_happened_to_the_others(worker):
    worker(id="new", type="add", item="a4", text=BAKERY, cluster="A")
    worker(type="move", items=["x"])
    worker(type="add", item="a5", text=BAKERY, cluster="A")
    assert worker(type="undo", event="new").status == "applied"
    assert worker.members()["A"] == {"a1", "a2", "a3", "a5"}


def test_a_removed_item_comes_back_to_where_its_cluster_has_gone(worker):
    worker(id="gone", type="remove", item="b2")
    worker(**MERGE)
    worker(type="undo", event="gone")
    assert together(worker, "b1", "b2")


def test_a_retired_id_leads_to_where_its_items_are_now(worker):
    worker(**MERGE)
    worker(type="move", items=["b1", "b2"])
    worker(type="add", item="b3", text=GARAGE, cluster="B")
    assert worker.members()["k2"] == {"b1", "b2", "b3"}
    with Client(worker.settings) as client:
        assert client.cluster("B").successors == ["k2"]


def test_a_retired_id_that_an_undo_has_touched_still_leads_to_its_successor(worker):
    old = worker(type="add", item="n", text=GARAGE).clusters[0].id
    worker(type="add", item="p", text=GARAGE, cluster=old)
    worker(id="moved", type="move", items=["p"], to="A")
    worker(type="remove", item="p")
    worker(type="sync", items=["n"], beside=["b1"], corrected={old: 3})
    worker(type="remove", item="n")  # It was the retired cluster's only sampled member.
    assert worker(type="undo", event="moved").status == "applied"
    assert worker(type="add", item="b3", text=GARAGE, cluster=old).status == "applied"
    assert together(worker, "b1", "b3")


@pytest.mark.parametrize("added_again", [True, False])
def test_a_removal_erases_the_text_of_an_add_that_was_undone(worker, added_again):
    worker(id="first", type="add", item="z", text="first secret")
    worker(id="undo", type="undo", event="first")
    if added_again:
        worker(type="add", item="z", text="second secret")
    assert "first secret" in repr(dump(worker))
    assert worker(type="remove", item="z").status == "applied"
    assert "secret" not in repr(dump(worker))
    assert worker(type="undo", event="undo").reason == "nothing_to_undo"
    assert not together(worker, "z")


def test_revert_needs_an_actor(worker):
    with Client(worker.settings) as client, pytest.raises(UserError, match="name the actor"):
        client.revert(None)


def test_revert_takes_back_one_actors_edits_and_accounts_for_the_rest(settings, cli):
    load(settings, shops())
    with running_worker(settings), Client(settings) as client:

        def send(actor, **event):
            return client.submit(event | {"actor": actor})

        send("mal", id="early", type="split", items=["a1", "c1"])
        since = now()
        send("mal", **MERGE)
        send("mal", id="regretted", type="move", items=["x"])
        send("mal", type="undo", event="regretted")
        send("mal", id="built on", type="move", items=["c1"], to="D")
        send("ann", id="own", type="move", items=["c1"], to="C")
        send("mal", id="erase", type="remove", item="a3")
        before, flags = stored(settings), ["revert", "--by", "mal", "--since", since]
        would = cli(settings, *flags, "--dry-run", status=1)
        assert stored(settings) == before
        did = cli(settings, *flags, "--actor", "ann", status=1)
        assert did == would.replace("Would undo", "Undid")
        assert did.startswith("Undid 1 of 3 edits by mal.")
        assert ("(event erase): the item is erased" in did, "(event 'own')" in did) == (True, True)
        assert stored(settings)["B"] == {"b1", "b2"}
        assert [(r.entry.event, r.status) for r in client.revert("mal")] == [
            ("erase", "rejected"),
            ("built on", "rejected"),
            ("early", "applied"),
        ]
        assert [decision.id for decision in client.decisions()] == ["own"]


@pytest.mark.parametrize("model", ["adaptive", "eta"])
def test_fifty_bad_merges_among_three_hundred_adds_are_all_reverted(direct, real_data, model):
    dataset = read_dataset(Source(real_data.FOLDER / "listings.csv", text="name,address,zip,phone"))
    worker, pick = direct(dataset, model=model), random.Random(0)
    before = worker.members()
    victims = pick.sample(sorted(before), 80)
    like = [row for row, name in enumerate(dataset.clusters) if name in victims]
    events = [
        {"type": "merge", "clusters": pick.sample(victims, 2), "actor": "mal"} for _ in range(50)
    ] + [
        {
            "type": "add",
            "item": f"new{n}",
            "text": dataset.texts[row],
            "cluster": dataset.clusters[row],
        }
        for n, row in enumerate(pick.choices(like, k=300))
    ]
    pick.shuffle(events)
    results = zip(events, worker.apply(events), strict=True)
    merges = sum(e["type"] == "merge" and result.status == "applied" for e, result in results)

    def carry_out(undos):
        return worker.apply([{"type": "undo", "event": undo.event} for undo in undos])

    reversals = revert_edits(worker.redis, "mal", None, carry_out, None)
    assert [reversal.status for reversal in reversals] == ["applied"] * merges
    after = worker.members()
    assert {name: items & set(dataset.ids) for name, items in after.items()} == before
    at_home = sum(e["item"] in after[e["cluster"]] for e in events if e["type"] == "add")
    assert (merges >= 45, at_home >= 285, faults(worker.settings)) == (True, True, [])
