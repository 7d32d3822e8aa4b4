"""Complete repairs with the adaptive model, driven by the simulated user."""

from itertools import chain

import pytest

from benchmarks import feedback, repairs
from benchmarks import feedback_cases as cases
from benchmarks.fitting import rounds
from benchmarks.fitting.examples import examples
from clustermend import Clustering
from clustermend.models.adaptive import weights
from clustermend.simulation import PairUser, SimulatedUser, run


@pytest.fixture
def samples(real_data):
    return [cases.sample(name) for name in real_data.SAMPLES]


@pytest.mark.parametrize(("keep", "seeds", "allowed"), [(0.5, 1, 1.5), (0.95, 3, 2)])
def test_newsgroups_take_few_requests_for_each_error(samples, keep, seeds, allowed):
    runs = feedback.play(feedback.spoilt(samples, keep, seeds), "adaptive")
    assert all(result.converged for result in runs)
    assert feedback.per_error(runs) <= allowed


def test_the_listings_take_fewer_requests_than_with_eta(real_data):
    starts = [cases.listings()] * 3
    ours, theirs = (feedback.play(starts, model) for model in ("adaptive", "eta"))
    assert feedback.requests(ours) < feedback.requests(theirs)
    assert feedback.summed_pairs(ours) < feedback.summed_pairs(theirs)


@pytest.mark.parametrize("tree", ["global", "bare"])
@pytest.mark.parametrize("how", [0.5, 0.95, "lumps"])
def test_stable_data_takes_no_more_requests_than_it_has_errors(how, tree):
    starts = feedback.spoilt([cases.stable(10**6 + seed, 120, 10) for seed in range(4)], how, 1)
    for result in feedback.play(starts, "adaptive", tree=tree):
        assert result.converged
        assert result.requests <= result.start.over + result.start.under


@pytest.mark.parametrize(
    "conditions",
    [{"mistakes": 0.05}, {"eta": 0}, {"eta": 0.3}, {"eta": 1}, {"tree": "bare"}, {"tree": "local"}],
    ids=str,
)
def test_noisy_data_is_repaired_under_hard_conditions(conditions):
    data = cases.blobs(10**6, 120, 8, noise=2)
    starts = [(data, data.start(how, 0)) for how in (0.5, 0.9, "lumps")]
    assert all(
        result.converged for result in feedback.play(starts, "adaptive", cap=600, **conditions)
    )


@pytest.mark.parametrize("mistakes", [0, 0.05])
def test_a_user_who_reports_only_pairs_of_items_reaches_the_truth(mistakes):
    data = cases.blobs(10**6, 60, 5, noise=1.5)
    labels = data.start(0.7, 0)
    user = PairUser(labels, data.truth, mistakes)
    assert run(user, data.clustering(labels, "adaptive"), 200).converged


@pytest.mark.parametrize("user", [SimulatedUser, PairUser])
def test_real_records_take_few_requests_for_each_error(real_data, user):
    assert max(repairs.per_error(repairs.play(*cases.records("cora"), user=user, seeds=2))) < 2.2


def test_hundreds_of_lumped_sites_come_apart_in_few_requests(real_data):
    (result,) = repairs.play(*repairs.glued(0), seeds=1)
    assert result.converged
    assert result.requests <= 90


@pytest.mark.parametrize(("scale", "shift"), [(1000, 0), (0.01, 0), (3, -7)])
def test_the_scale_of_similarities_does_not_matter(scale, shift):
    data = cases.blobs(10**6, 100, 8, noise=1.5)
    labels = data.start(0.8, 0)
    starts = [(data, labels)], [(cases.Data(scale * data.scores + shift, data.truth), labels)]
    plain, scaled = (feedback.play(start, "adaptive")[0] for start in starts)
    assert scaled.history.tolist() == plain.history.tolist()


def test_vectors_and_their_precomputed_similarities_give_the_same_run(real_data):
    vectors, truth = real_data.newsgroups("A")
    data = cases.sample("A")
    labels = data.start(0.9, 0)
    direct = run(SimulatedUser(labels, truth), Clustering(vectors, labels, model="adaptive"))
    assert (
        feedback.play([(data, labels)], "adaptive")[0].history.tolist() == direct.history.tolist()
    )


def test_refitted_scorers_beat_the_first_guess_and_use_the_shipped_features():
    data = cases.blobs(0, 150, 10, noise=1.2)
    starts = [data.start(0.8, seed) for seed in range(6)]
    found = [
        examples(rounds.first_guess(), data, labels, seed, by_pairs=seed % 2)
        for seed, labels in enumerate(starts)
    ]
    by_kind = [{"blobs": [*chain(*each_run)]} for each_run in zip(*found, strict=True)]
    fitted = rounds.fit_both(by_kind, 50)
    assert [[*each[0]] for each in fitted] == [[*weights.SPLITTING[0]], [*weights.CROSSING[0]]]
    guessed, learnt = (
        sum(repairs.play(data, labels, model, seeds=1)[0].requests for labels in starts)
        for model in (rounds.first_guess(), rounds.model_of(fitted))
    )
    assert learnt < guessed
