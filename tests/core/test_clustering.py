"""The guarantees of `Clustering`: local edits, a valid partition, stable ids and clear errors."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clustermend import Clustering, linkage

PAPER_MODELS = ["eta", "correlation", "unrestricted", "threshold"]
# Three topics of two items each.
DATA = np.array([[9, 1, 0], [9, 0, 1], [1, 9, 2], [0, 9, 3], [0, 3, 9], [1, 2, 9]], float)
N = 14
ROW = st.integers(0, N - 1)
STEP = st.tuples(
    st.sampled_from(["split", "merge", "force", "split_items", "merge_items", "move", "move_out"]),
    st.lists(ROW, min_size=3, max_size=3, unique=True),
)


def state(clustering):
    return {
        id_: (clustering.members(id_).tolist(), clustering.is_pure(id_))
        for id_ in clustering.clusters()
    }


def as_lists(clusters):
    return {id_: rows.tolist() for id_, rows in clusters.items()}


def request(clustering, kind, rows):
    """Return a call that takes `dry_run`, and the clusters it names. Return None if impossible."""
    x, y, _ = rows
    a, b, c = map(clustering.cluster_of, rows)
    if (kind == "split" and len(clustering.members(a)) < 2) or (
        kind in ("merge", "force") and a == b
    ):
        return None
    return {
        "split": (lambda **k: clustering.split(a, **k), {a}),
        "merge": (lambda **k: clustering.merge(a, b, **k), {a, b}),
        "force": (lambda **k: clustering.merge(a, b, force=True, **k), {a, b}),
        "split_items": (lambda **k: clustering.split_items(x, y, **k), {a, b}),
        "merge_items": (lambda **k: clustering.merge_items(x, y, **k), {a, b}),
        "move": (lambda **k: clustering.move([x, y], c, **k), {a, b, c}),
        "move_out": (lambda **k: clustering.move([x, y], **k), {a, b}),
    }[kind]


def check_ids_follow_the_items(edit):
    """Check that no old cluster and new part overlap more than both do under their own ids."""
    shared = {
        (old, new): len(np.intersect1d(before, after))
        for old, before in edit.before.items()
        for new, after in edit.after.items()
    }
    for (old, new), count in shared.items():
        assert count <= max(shared.get((old, old), 0), shared.get((new, new), 0))
        assert count > 0 or old != new


def check_the_request_was_met(clustering, kind, rows, edit, old_labels):
    x, y, z = rows
    together = clustering.cluster_of(x) == clustering.cluster_of(y)
    if kind == "split":
        assert len(edit.after) >= 2
    elif kind == "force":
        assert len(edit.after) == 1
    elif kind in ("split_items", "merge_items"):
        assert together == (kind == "merge_items")
        assert edit.moved == 0 or together != (old_labels[x] == old_labels[y])
    elif kind == "move":
        assert clustering.labels().tolist() == [
            old_labels[z if r in (x, y) else r] for r in range(N)
        ]
    elif kind == "move_out":
        assert clustering.members(clustering.cluster_of(x)).tolist() == sorted([x, y])
        was_a_cluster = old_labels[x] == old_labels[y] and old_labels.count(old_labels[x]) == 2
        assert edit.moved == (0 if was_a_cluster else 2)


@pytest.mark.parametrize("tree", ["global", "local"])
@pytest.mark.parametrize("model", PAPER_MODELS)
@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    name=st.sampled_from([int, "k{}".format]),
    steps=st.lists(STEP, min_size=6, max_size=14),
)
def test_any_sequence_of_requests_keeps_every_guarantee(model, tree, seed, name, steps):
    random = np.random.default_rng(seed)
    labels = [name(label) for label in random.integers(1 + seed % 5, size=N)]
    clustering = Clustering(random.integers(3, size=(N, 3)), labels, "cosine", model, 0.6, tree)
    used_ids = set(labels)
    for kind, rows in steps:
        if not (possible := request(clustering, kind, rows)):
            continue
        call, named = possible
        before, old_labels = state(clustering), clustering.labels().tolist()
        preview = call(dry_run=True)
        assert state(clustering) == before
        edit = call()
        after, new_labels = state(clustering), clustering.labels().tolist()

        assert (as_lists(preview.after), preview.moved) == (as_lists(edit.after), edit.moved)
        assert set(edit.before) <= named
        assert as_lists(edit.before) == {id_: before[id_][0] for id_ in edit.before}
        assert as_lists(edit.after) == {id_: after[id_][0] for id_ in edit.after}
        assert edit.moved == sum(
            old != new for old, new in zip(old_labels, new_labels, strict=True)
        )
        # Locality, and a partition with no empty cluster.
        untouched = {id_: held for id_, held in before.items() if id_ not in edit.before}
        assert untouched == {id_: held for id_, held in after.items() if id_ not in edit.after}
        assert {id_: members for id_, (members, _) in after.items()} == {
            id_: [row for row in range(N) if new_labels[row] == id_] for id_ in new_labels
        }
        # A new id has never been used, and is of the same type as the others.
        assert not (set(after) - set(before)) & used_ids
        used_ids |= set(after)
        assert len(set(map(type, used_ids))) == 1
        if not kind.startswith("move"):
            check_ids_follow_the_items(edit)
        check_the_request_was_met(clustering, kind, rows, edit, old_labels)


def make(labels, model="eta", **options):
    return Clustering(DATA, labels, model=model, **options)


def test_the_larger_part_of_a_split_keeps_the_id():
    assert as_lists(make("aaaaaa").split("a").after) == {"k1": [0, 1], "a": [2, 3, 4, 5]}


def test_a_merge_retires_the_smaller_clusters_id():
    clustering = make("xxabbb")
    assert as_lists(clustering.merge("a", "b").after) == {"b": [2, 3, 4, 5]}
    with pytest.raises(KeyError, match="'a' is retired"):
        clustering.members("a")


def test_a_merge_leaves_an_outlier_behind_unless_forced():
    assert sorted(as_lists(make("axaaxb", eta=0.51).merge("a", "b").after).values()) == [
        [0],
        [2, 3, 5],
    ]
    assert as_lists(make("axaaxb", eta=0.51).merge("a", "b", force=True).after) == {
        "a": [0, 2, 3, 5]
    }


def test_a_split_by_items_cuts_at_the_node_that_separates_them():
    parts = as_lists(make("aaaaaa").split_items(2, 4).after).values()
    assert sorted(parts) in ([[0, 1, 2, 3], [4, 5]], [[0, 1, 4, 5], [2, 3]])


def test_a_dry_run_gives_the_mean_similarities_of_its_parts():
    edit = make("aaabbb", similarity="dot").split("a", dry_run=True)
    scores = DATA @ DATA.T
    across = (scores[0, 2] + scores[1, 2]) / 2
    np.testing.assert_allclose(edit.similarity, [[scores[0, 1], across], [across, np.nan]])


def test_a_dry_run_on_a_bare_tree_has_no_similarities():
    clustering = Clustering(None, "aaabbb", model="eta", tree=linkage(DATA))
    assert clustering.split("a", dry_run=True).similarity is None


def test_modifying_returned_arrays_does_not_change_the_clustering():
    clustering = make("aaabbb")
    edit = clustering.split("a")
    before = state(clustering)
    for rows in (*edit.after.values(), *edit.before.values(), clustering.members("b")):
        rows[:] = 0
    assert state(clustering) == before


def test_one_item_is_a_clustering():
    assert Clustering([[1.0]], ["a"], model="eta").labels().tolist() == ["a"]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"model": "best"}, "model must be one of .* not 'best'"),
        ({"eta": 0.5}, "eta model needs eta above 0.5.*threshold model takes any"),
        ({"model": "correlation", "eta": 0.3}, "correlation model needs eta above 0.5"),
        ({"model": "threshold", "eta": 0}, "above 0 and at most 1, not 0"),
        ({"eta": 70}, "at most 1, not 70"),
        ({"eta": float("nan")}, "not nan"),
        ({"tree": "oak"}, "tree must be .* not 'oak'"),
        ({"similarity": "manhattan"}, "not 'manhattan'"),
        ({"labels": "aab"}, "6 rows but there are 3 labels"),
        ({"labels": []}, "labels is empty"),
        ({"labels": [1, 1, 1, 2, 2, None]}, "row 5 is None or NaN"),
        ({"labels": np.array([1, 1, 1, 2, 2, np.nan])}, "row 5 is None or NaN"),
        ({"labels": np.zeros((6, 1), int)}, "one label for each item"),
        ({"data": None}, "give data, or a linkage matrix"),
        ({"data": None, "tree": linkage(DATA), "model": "threshold"}, "needs data as well"),
        ({"tree": linkage(DATA[:5])}, r"shape \(5, 4\), not \(4, 4\)"),
        ({"tree": np.zeros((5, 4))}, "every node but the root once"),
        ({"tree": linkage(DATA)[::-1]}, "before it is formed"),
        ({"tree": linkage(DATA) * [1, 1, 1, 2]}, "miscounts its leaves"),
        ({"tree": linkage(DATA) * [1, 1, np.nan, 1]}, "NaN or infinity"),
    ],
)
def test_bad_arguments_are_refused_with_the_reason(options, reason):
    with pytest.raises(ValueError, match=reason):
        Clustering(**{"data": DATA, "labels": "aaabbb", "model": "eta"} | options)


@pytest.mark.parametrize(
    ("call", "error", "reason"),
    [
        (lambda c: c.split("z"), KeyError, "'z' does not exist"),
        (lambda c: c.split("c"), ValueError, "one item"),
        (lambda c: c.merge("a", "a"), ValueError, "with itself"),
        (lambda c: c.merge("a", "z"), KeyError, "'z' does not exist"),
        (lambda c: c.split_items(1, 1), ValueError, "two different rows"),
        (lambda c: c.merge_items(0, 6), IndexError, "no row 6"),
        (lambda c: c.cluster_of(-1), IndexError, "no row -1"),
        (lambda c: c.move([0, 9], "b"), IndexError, "no row 9"),
        (lambda c: c.move([0], "z"), KeyError, "'z' does not exist"),
    ],
)
def test_an_impossible_request_is_refused_and_changes_nothing(call, error, reason):
    clustering = make("aaabbc")
    before = state(clustering)
    with pytest.raises(error, match=reason):
        call(clustering)
    assert state(clustering) == before
