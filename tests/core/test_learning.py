"""Learning weights from decisions. The records' second field is noise that many of them share."""

import numpy as np
import pytest
from scipy import sparse

from clustermend import Clustering
from clustermend.simulation import PairUser, run

TRUTH = np.arange(150).repeat(3)


def noisy_records(noise=1.3):
    """Return the two fields, and labels in which about a third of the items are wrong."""
    random = np.random.default_rng(0)
    names, towns = np.zeros((2, len(TRUTH), 46))
    names[:, :40] = (random.normal(size=(150, 40))[TRUTH] + random.normal(0, 0.4, (450, 40))) / 7
    towns[np.arange(450), 40 + random.integers(6, size=450)] = noise
    return [names, towns], np.where(random.random(450) < 0.3, random.permutation(TRUTH), TRUTH)


def corrected(fields, labels, reports=80, kind=np.asarray):
    """Return a clustering after a simulated user has reported on some wrong pairs."""
    c = Clustering(kind(sum(fields)), labels)
    run(PairUser(labels, TRUTH), c, reports)
    return c


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_a_misleading_field_loses_weight_and_no_cluster_changes(kind):
    fields, labels = noisy_records()
    c = corrected(fields, labels, kind=kind)
    before = c.labels()
    learnt = c.learn([*map(kind, fields)])
    assert learnt.is_better
    assert learnt.after > learnt.before
    assert learnt.fields[1] < learnt.fields[0] / 1.5
    assert c.labels().tolist() == before.tolist()


def test_learnt_weights_improve_the_placement_of_new_records():
    fields, labels = noisy_records()
    untaught = corrected(fields, labels, reports=160)
    taught = Clustering.from_bytes(untaught.to_bytes())
    taught.learn()
    taught = Clustering.from_bytes(taught.to_bytes())
    new_records = fields[0] + fields[1][::-1]
    for c in untaught, taught:
        c.add(new_records[::3], place=True, threshold=0)
    right = [(c.labels()[450:] == c.labels()[:450:3]).mean() for c in (untaught, taught)]
    assert right[1] > right[0] + 0.4


def test_decisions_are_learnt_from_once():
    c = corrected(*noisy_records())
    c.learn()
    again = c.learn()
    assert (again.is_better, again.decisions, again.before) == (False, 0, None)


def test_the_old_weights_stay_if_the_decisions_teach_nothing():
    random = np.random.default_rng(0)
    c = corrected([random.normal(size=(450, 46))], random.permutation(TRUTH))
    before, learnt = c.split_items(0, 1, dry_run=True).similarity, c.learn()
    assert not learnt.is_better
    assert learnt.decisions > 50
    assert set(learnt.terms) == {1}
    np.testing.assert_equal(c.split_items(0, 1, dry_run=True).similarity, before)


def test_learning_refuses_pair_scores_and_fields_of_the_wrong_shape():
    with pytest.raises(ValueError, match="cosine"):
        Clustering(np.eye(3), [0, 0, 1], "precomputed").learn()
    with pytest.raises(ValueError, match=r"matrices of \(3, 3\)"):
        Clustering(np.eye(3), [0, 0, 1]).learn([np.eye(2)])
