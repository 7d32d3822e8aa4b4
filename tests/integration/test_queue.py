"""Suggestions on a stored collection."""

import json
import shlex
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from benchmarks.records import dataset_of
from clustermend import Clustering, linkage
from clustermend.data.similarity import prepare
from clustermend_worker.client import Client
from clustermend_worker.review import survey_job
from tests.formats.rare import expire_everything
from tests.integration.shops import BAKERY, SHOPS, shops
from tests.integration.stack import faults, load, toy


def queue(worker, limit=100):
    with Client(worker.settings) as client:
        return client.suggest(limit)


def questions(worker):
    return [(entry.kind, *sorted(entry.clusters)) for entry in queue(worker)]


def as_scores(dataset):
    scores = dataset.similarity.matrix()
    similarity = prepare(sparse.csr_array(scores * (scores > 0.3)), "precomputed")
    return replace(dataset, similarity=similarity, measure="precomputed")


def test_an_entry_has_its_reason_its_fields_and_its_cut(direct):
    rows = [
        {"id": item, "cluster": cluster, "name": text, "town": "HULL" if item == "x" else "Hull"}
        for item, (cluster, text) in SHOPS.items()
    ]
    worker = direct(dataset_of(rows, "name", fields="town"), model="adaptive")
    entry = next(entry for entry in queue(worker) if entry.clusters == ["A"])
    assert (entry.kind, entry.versions, entry.sizes) == ("split", {"A": 1}, [4])
    assert (entry.link[0], entry.agree, entry.differ) == ("x", ["town"], ["name"])
    assert "The weak link is 'x' and" in entry.reason
    result = worker(**entry.yes)
    assert sorted(c.size for c in result.clusters) == sorted(part.size for part in entry.parts)


@pytest.mark.parametrize("form", [lambda dataset: dataset, as_scores], ids=["vectors", "scores"])
def test_the_library_asks_the_same_and_learns_the_same(direct, form):
    worker = direct(dataset := form(toy(120)), model="adaptive")
    c = Clustering(dataset.similarity, dataset.clusters, dataset.measure)
    for turn in range(12):
        (ours,), (theirs,) = queue(worker, 1), c.suggest(1)
        members, ids = worker.members(), theirs.clusters
        assert [members[n] for n in ours.clusters] == [{f"i{r}" for r in c.members(i)} for i in ids]
        assert ours.chance == pytest.approx(theirs.chance, abs=1e-3)
        answers = (c.keep_together, c.split) if len(ids) == 1 else (c.keep_apart, c.merge)
        answers[turn % 3 > 0](*ids)
        worker(**ours.yes if turn % 3 else ours.no)


def test_an_undone_answer_is_asked_again_and_unlearnt(worker):
    (first,) = queue(worker, 1)
    for name in "no", "yes":
        worker(**getattr(first, name), id=name)
        assert first.id not in [entry.id for entry in queue(worker) if entry.sizes == first.sizes]
        worker(type="undo", event=name)
        (again,) = queue(worker, 1)
        assert (again.id, again.chance) == (first.id, pytest.approx(first.chance))


def test_it_follows_adds_updates_and_removes(worker):
    assert ("merge", "A", "D") in questions(worker)
    worker(type="remove", item="d1")
    (new,) = worker(type="add", item="n", text=BAKERY).clusters
    worker(type="add", item="b1", text="Harbour Books 3 Quay Lane")
    entries = queue(worker)
    assert {("merge", "A", new.id), ("split", "B")} <= {*questions(worker)}
    versions = {name: cluster.version for name, cluster in worker.clusters().items()}
    assert all(entry.versions.items() <= versions.items() for entry in entries)


def test_a_new_items_scores_link_it(direct):
    queue(worker := direct(as_scores(toy())))
    (new,) = worker(type="add", item="n", pairs={"i0": 0.99, "i1": 0.99, "i2": 0.99}).clusters
    assert ("merge", "c0", new.id) in questions(worker)


def test_only_the_first_reader_surveys_unless_it_must(direct, monkeypatch):
    calls, survey, worker = [], survey_job.survey, direct(shops())
    monkeypatch.setattr(survey_job, "survey", lambda *given: calls.append(1) or survey(*given))
    worker(**queue(worker)[0].yes)
    queue(worker)
    assert len(calls) == 1
    worker(type="keep_apart", clusters=["B", "C"])
    expire_everything(worker.settings)
    for _ in range(2):
        queue(worker)
    assert len(calls) == 2
    load(worker.settings, toy(), replace=True)
    assert {name for entry in queue(worker) for name in entry.clusters} <= worker.members().keys()


def test_reviewers_at_once_get_different_clusters(direct):
    worker = direct(toy(240))

    def take(name):
        with Client(worker.settings) as client:
            return client.next_entry(name).clusters

    with ThreadPoolExecutor(6) as threads:
        taken = [*threads.map(take, "abcdef")]
    names = [name for clusters in taken for name in clusters]
    assert len(set(names)) == len(names) >= 6
    assert take("a") == taken[0]


def test_a_skipped_entry_moves_to_the_back(worker):
    worker(type="split", cluster="B", review=True)
    with Client(worker.settings) as client:
        first, second, *rest = (entry.id for entry in client.suggest(100))
        client.skip(first)
        client.skip(client.next_entry("ann"))
        assert [entry.id for entry in client.suggest(100)] == [*rest, first, second]


def test_a_doubtful_placement_is_a_suggestion(direct):
    score = direct(shops())(type="add", item="n", text="Quick Tyre", place=True).score
    for margin, kind in (0.001, "merge"), (-0.001, "split"):
        worker = direct(shops(), place_threshold=score + margin)
        worker(type="add", item="n", text="Quick Tyre", place=True)
        found = [e for e in queue(worker) if e.origin == "placement"]
        assert [(e.kind, "B" in e.clusters, "n" in e.link) for e in found] == [(kind, True, True)]


def test_the_upstreams_disagreement_is_a_suggestion_until_it_is_answered(direct):
    worker = direct(dataset := shops())
    worker(type="merge", clusters=["B", "C"], force=False)
    worker(type="split", cluster="A")
    for _ in range(2):
        assert worker.sync(dataset).disagreements
        found = [entry for entry in queue(worker) if entry.origin == "sync"]
        assert ("merge" in {entry.kind for entry in found}) == (not _)
        worker.apply([entry.no for entry in found])


def test_a_bare_tree_has_only_held_reports(direct):
    worker = direct(replace(toy(), similarity=None, linkage=linkage(toy().similarity)))
    assert queue(worker) == []
    worker(type="split", cluster="c0", review=True)
    assert [(entry.reason, len(entry.parts)) for entry in queue(worker)] == [("1 report.", 2)]


def test_it_can_be_read_while_edits_flow(direct):
    worker, random = direct(toy(300)), np.random.default_rng(0)
    with ThreadPoolExecutor(2) as threads:
        readers = [threads.submit(lambda: [queue(worker, 5) for _ in range(15)]) for _ in "ab"]
        while not all(reader.done() for reader in readers):
            a, b = (f"i{n}" for n in random.integers(300, size=2))
            worker(type="add", item=a, vector=random.normal(size=8).tolist())
            worker(type=["merge", "split"][random.integers(2)], items=[a, b], review=a < b)
            worker(type="move", items=[b])
    assert {len(entries) for reader in readers for entries in reader.result()} == {5}
    assert faults(worker.settings) == []


def test_the_command_prints_answers_that_can_be_run(worker, cli):
    worker(type="split", items=["a1", "x"], review=True, actor="ann", comment="not\x1b[2J the same")
    printed = cli(worker.settings, "suggest", "--limit", "2")
    assert "1. Split A (4 items)?" in printed
    assert "ann: not\\x1b[2J the same" in printed
    answers = [line.split(":", 1)[1] for line in printed.splitlines() if "clustermend send" in line]
    assert len(answers) == 4
    for answer in answers:
        assert "would be applied" in cli(worker.settings, *shlex.split(answer)[1:], "--dry-run")
    (entry,) = json.loads(cli(worker.settings, "suggest", "--reviewer", "bob", "--json"))
    assert entry["yes"]["items"] == ["a1", "x"]
