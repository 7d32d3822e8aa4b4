"""What any release's `Clustering.to_bytes()` gave opens whole, and can be worked on."""

import io
import json

import numpy as np
import pytest

from clustermend import Clustering
from tests.formats.dumps import FOLDER, includes, read_samples
from tests.formats.library import APART, DATA, TOGETHER, describe, suggestions

FILES = sorted(path.name.partition(".")[0] for path in FOLDER.glob("library-*.msgpack.gz"))


@pytest.fixture(params=FILES)
def samples(request):
    return read_samples(request.param)


def contents(saved):
    """Return the JSON facts and the arrays in a clustering's bytes."""
    with np.load(io.BytesIO(saved)) as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("facts").tobytes()), arrays


def test_the_samples_hold_something_of_all_that_todays_format_can():
    today, _ = contents(Clustering(DATA, range(len(DATA))).to_bytes())
    stored = [contents(s["bytes"]) for s in read_samples(f"library-{today['format']}").values()]
    assert {name for facts, _ in stored for name, value in facts.items() if value} == today.keys()
    used_arrays = {name for _, arrays in stored for name, array in arrays.items() if array.any()}
    assert used_arrays >= {"memory", "linked", "terms", "fields", "scores", "vectors.indptr"}
    queues = [facts["queue"] for facts, _ in stored]
    assert all(any(part) for part in zip(*queues, strict=True))


def test_each_has_the_clusters_that_it_had(samples):
    for name, sample in samples.items():
        assert describe(Clustering.from_bytes(sample["bytes"])) == sample["clusters"], name


def test_nothing_is_lost_by_opening_and_saving_again(samples):
    for name, sample in samples.items():
        old_facts, old_arrays = contents(sample["bytes"])
        new_facts, new_arrays = contents(Clustering.from_bytes(sample["bytes"]).to_bytes())
        del old_facts["format"], old_facts["arrays"]
        assert includes(new_facts, old_facts), name
        for key, array in old_arrays.items():
            np.testing.assert_array_equal(new_arrays[key], array, f"{name}: {key}")


def test_decisions_still_bind(samples):
    for name in samples.keys() - {"taught"}:  # Its simulated user has overruled them.
        clustering = Clustering.from_bytes(samples[name]["bytes"])
        assert 1 in clustering.split_items(*TOGETHER, dry_run=True).overruled, name
        assert 2 in clustering.merge_items(*APART, dry_run=True).overruled, name
        edit = clustering.split(clustering.cluster_of(TOGETHER[0]))
        assert (edit.overruled, len({*map(clustering.cluster_of, TOGETHER)})) == ((), 1), name


def test_the_queue_makes_the_suggestions_that_it_had(samples):
    sample = samples["reviewed"]
    assert suggestions(Clustering.from_bytes(sample["bytes"])) == sample["suggestions"]


def test_a_queue_that_was_behind_catches_up(samples):
    clustering = Clustering.from_bytes(samples["behind"]["bytes"])
    suggested = {id_ for suggestion in clustering.suggest(100) for id_ in suggestion.clusters}
    assert clustering.cluster_of(49) in suggested
    assert suggested <= set(clustering.clusters())


def test_a_new_row_is_scored_against_the_stored_ones(samples):
    for name in ("behind", "sparse", "points"):
        clustering = Clustering.from_bytes(samples[name]["bytes"])
        (placement,) = clustering.add(DATA[47], place=True).placements
        assert clustering.cluster_of(47) in (placement.cluster, placement.runner_up), name


def test_decisions_that_were_learnt_from_are_not_used_again(samples):
    assert Clustering.from_bytes(samples["taught"]["bytes"]).learn().decisions == 0
