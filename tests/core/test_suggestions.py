"""The library's suggestions: what is suggested, what is not asked again, and what is learnt."""

import re

import numpy as np
import pytest
from scipy import sparse

from benchmarks import feedback_cases as cases
from benchmarks import review as benchmark
from clustermend import Clustering, linkage
from clustermend.data.similarity import prepare
from clustermend.simulation.operator import is_feasible, review
from clustermend.suggestions import prior, signals

TRUTH = np.arange(40).repeat(5)
RANDOM = np.random.default_rng(0)
VECTORS = RANDOM.normal(size=(40, 30))[TRUTH] + RANDOM.normal(0, 0.3, (200, 30))
# True clusters 0 and 1 share cluster 0, and true cluster 2 is divided between clusters 2 and 99.
LABELS = np.where(TRUTH == 1, 0, np.where(np.arange(200) // 2 == 5, 99, TRUTH))
SCORES = prepare(VECTORS).matrix()
FORMS = {
    "cosine": (VECTORS, "cosine"),
    "sparse": (sparse.csr_array(VECTORS), "cosine"),
    "dot": (prepare(VECTORS).data * 100, "dot"),
    "euclidean": (VECTORS + 1000, "euclidean"),
    "scores": (SCORES * 7 - 50, "precomputed"),
    "few scores": (sparse.csr_array(SCORES * (SCORES > 0.4)), "precomputed"),
}


def questions(c, limit=1000):
    """Return each suggestion as its kind followed by its clusters."""
    return [(found.kind, *found.clusters) for found in c.suggest(limit)]


@pytest.mark.parametrize("model", ["adaptive", "eta"])
@pytest.mark.parametrize("form", FORMS)
def test_the_faults_come_first_with_their_reasons(form, model):
    data, measure = FORMS[form]
    c = Clustering(data, LABELS, measure, model)
    found = c.suggest(5)
    split, merge = found[:2]
    assert [(s.kind, {*s.clusters}) for s in found[:2]] == [("split", {0}), ("merge", {2, 99})]
    assert min(split.chance, merge.chance) > 0.5
    expected_gains = [s.chance * s.stake for s in found]
    assert expected_gains == sorted(expected_gains, reverse=True)
    assert sorted(TRUTH[[*split.link]]) == [0, 1]
    assert f"row {split.link[0]}" in split.reason
    assert merge.stake == 12
    assert [*map(list, split.parts)] == [*map(list, c.split(0).after.values())]


def test_a_rejected_merge_stays_rejected_but_a_new_member_reopens_a_split():
    c = Clustering(VECTORS, LABELS)
    c.suggest()
    c.keep_together(0)
    c.keep_apart(2, 99)
    assert not {("split", 0), ("merge", 99, 2)} & {*questions(c)}
    c.add(VECTORS[100], 0)
    c.add(VECTORS[10], 99)
    assert ("merge", 99, 2) not in questions(c)
    assert 200 in next(s.link for s in c.suggest() if s.clusters == (0,))


def test_a_decision_on_items_settles_a_question():
    c = Clustering(VECTORS, LABELS)
    c.split_items(10, 14)
    assert ("merge", 99, 2) not in questions(c)


def test_the_opposite_of_an_edit_is_not_suggested():
    c = Clustering(VECTORS, TRUTH, model="eta")
    halves = c.split(2).after
    (whole,) = c.merge(5, 6, force=True).after
    assert ("merge", *halves) not in questions(c)
    assert all(len({*TRUTH[[*s.link]]}) == 1 for s in c.suggest(100) if s.clusters == (whole,))


def test_a_merge_is_examined_again_when_its_other_cluster_changes():
    c = Clustering(VECTORS, LABELS)
    c.suggest()
    (new,) = c.move([12, 13]).after.keys() - {2}
    for found in c.suggest(100):
        assert set(found.clusters) <= set(c.clusters())
        if found.kind == "merge":
            assert found.stake == 2 * np.prod([len(c.members(id_)) for id_ in found.clusters])
    assert any(new in found.clusters for found in c.suggest(100))


@pytest.mark.parametrize("is_yes", [False, True])
def test_the_ranker_learns_from_the_first_answers(is_yes):
    c = Clustering(VECTORS, TRUTH // 2)
    *answered, watched = c.suggest(4)
    for found in answered:
        (c.split if is_yes else c.keep_together)(*found.clusters)
    (now,) = (found for found in c.suggest(100) if found.clusters == watched.clusters)
    assert (now.chance > watched.chance) == is_yes


def test_the_ranker_learns_from_reports_made_before_the_first_suggestion():
    plain, taught = (Clustering(VECTORS, TRUTH // 2) for _ in range(2))
    for cluster in range(5):
        taught.keep_together(cluster)
    assert taught.suggest(1)[0].chance < plain.suggest(1)[0].chance - 0.1


def test_a_doubtful_placement_is_a_suggestion():
    c = Clustering(VECTORS, TRUTH)
    blend = VECTORS[:5].mean(axis=0) + VECTORS[5:10].mean(axis=0)
    score = Clustering(VECTORS, TRUTH).add(blend, place=True).placements[0].score
    c.add(blend, place=True, threshold=score - 0.001)
    assert any("A new item" in found.reason and 200 in found.link for found in c.suggest(20))


@pytest.mark.parametrize("asked", [0, 7])
def test_a_restored_clustering_makes_the_same_suggestions(asked):
    data = cases.blobs(1, noise=1.2)
    c = Clustering(data.scores, [f"c{n}" for n in data.start(0.8, 0)], "precomputed")
    review(c, data.truth, asked)
    c.split(max(c.clusters(), key=lambda id_: len(c.members(id_))))
    runs = [review(each, data.truth, 30) for each in (Clustering.from_bytes(c.to_bytes()), c)]
    assert runs[0].history.tolist() == runs[1].history.tolist()


def test_no_question_comes_twice_and_the_queue_ends():
    data = cases.blobs(2, 80, 8, noise=1.5)
    asked = []
    c = data.clustering(data.start(0.7, 0), "adaptive")
    while found := c.suggest(1):
        members = [c.members(id_) for id_ in found[0].clusters]
        asked.append(frozenset(rows.tobytes() for rows in members))
        no, yes = (c.keep_together, c.split) if len(members) == 1 else (c.keep_apart, c.merge)
        answer = yes if is_feasible(members, data.truth, 0.7) else no
        answer(*found[0].clusters)
        assert len(set(asked)) == len(asked) < 1000
    assert len(asked) > 20


@pytest.mark.parametrize(
    ("data", "labels"),
    [
        ([[1]], [0]),
        (np.ones((4, 2)), [0, 0, 1, 2]),
        (np.zeros((3, 2)), [0] * 3),
        (np.eye(3), "abc"),
    ],
)
def test_the_smallest_collections_give_sound_chances(data, labels):
    assert all(0 < found.chance < 1 for found in Clustering(data, labels).suggest())


def test_copies_are_never_suggested_for_a_split():
    c = Clustering(VECTORS[::5].repeat(5, axis=0), np.where(TRUTH < 20, TRUTH // 2, TRUTH))
    for cluster in range(10):
        c.split(cluster)
    assert not any(kind == "split" and cluster >= 20 for kind, cluster, *_ in questions(c))


def test_a_huge_cluster_is_examined_by_a_sample():
    vectors = np.eye(8)[np.arange(30_000) // 15_000] + RANDOM.normal(0, 0.02, (30_000, 8))
    (found,) = Clustering(vectors, [0] * 30_000, tree="local").suggest()
    assert found.stake == pytest.approx(2 * 15_000**2, rel=0.5)


def test_a_bare_tree_and_a_negative_limit_are_refused_with_the_reason():
    with pytest.raises(ValueError, match="only a tree"):
        Clustering(None, LABELS, tree=linkage(VECTORS)).suggest()
    with pytest.raises(ValueError, match="at least 0"):
        Clustering(VECTORS, LABELS).suggest(-1)


def test_the_documented_table_and_the_prior_list_the_signals_in_order():
    named = ", ".join(re.findall(r"(?m)^\| ([\w, ]+) \|", signals.__doc__)).split(", ")
    assert ["bias", *named[1:]] == [*signals.NAMES]
    assert [*prior.SPLIT[0]] == [*prior.MERGE[0]] == [*signals.NAMES[1 : signals.GUESS]]


def test_an_operator_soon_halves_the_error_of_real_records(real_data):
    done = benchmark.play(*cases.records("cora"), cap=150)
    assert done.halved_at is not None
    assert done.f1[1] > done.f1[0] + 0.05
