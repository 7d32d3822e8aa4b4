"""Bytes from `Clustering.to_bytes()`. `python -m tests.formats.library N` adds those of format N.

A sample holds the bytes, and what the release that wrote them read back. Once written, a sample is
never changed. This module uses only public names, so that it also runs in an older checkout.
"""

import sys

import numpy as np
from scipy import sparse

from clustermend import Clustering, linkage
from clustermend.simulation import PairUser, run
from tests.formats.dumps import write_samples

_RANDOM = np.random.default_rng(0)
_TRUTH = (np.arange(48) + 3) // 6
DATA = _RANDOM.normal(size=(9, 8))[_TRUTH] + _RANDOM.normal(scale=0.15, size=(48, 8))
_LABELS = (np.arange(48) // 6).tolist()  # Each cluster mixes two true ones.

TOGETHER, APART = (3, 6), (0, 3)
"""The rows that each sample's first decision joins, and those that its second one parts."""


def _corrected(data=DATA, labels=_LABELS, **options):
    clustering = Clustering(data, labels, **options)
    clustering.merge_items(*TOGETHER)
    clustering.split_items(*APART)
    clustering.keep_together(clustering.cluster_of(47))
    clustering.keep_apart(clustering.cluster_of(30), clustering.cluster_of(47))
    clustering.move([20], to=clustering.cluster_of(24))
    return clustering


def reviewed():
    """Return a clustering with the adaptive model's memory, and a queue that has had answers."""
    clustering = _corrected()
    splits = [s.clusters[0] for s in clustering.suggest(100) if s.kind == "split"]
    untouched = [cluster for cluster in splits if clustering.members(cluster).min() > 10]
    clustering.split(untouched[0])
    clustering.keep_together(untouched[1])
    clustering.merge(clustering.cluster_of(36), clustering.cluster_of(35))
    clustering.suggest()
    return clustering


def behind():
    """Return a clustering whose queue has yet to take in some edits and a doubtful placement."""
    clustering = reviewed()
    clustering.add(DATA[[14, 16]].sum(axis=0), place=True)
    clustering.add(DATA[[0, 40]].sum(axis=0), place=True, threshold=0.3)
    clustering.split(clustering.cluster_of(40))
    return clustering


def taught():
    """Return a clustering that has learnt the weights of its fields and terms."""
    truth, (names, towns) = np.arange(150).repeat(3), np.zeros((2, 450, 46))
    random = np.random.default_rng(0)
    names[:, :40] = (random.normal(size=(150, 40))[truth] + random.normal(0, 0.4, (450, 40))) / 7
    towns[np.arange(450), 40 + random.integers(6, size=450)] = 1.3
    labels = np.where(random.random(450) < 0.3, random.permutation(truth), truth)
    clustering = Clustering(names + towns, labels)
    clustering.merge_items(*TOGETHER)
    clustering.split_items(*APART)
    run(PairUser(clustering.labels(), truth), clustering, 80)
    assert clustering.learn([names, towns]).is_better
    return clustering


def _all():
    names = [("a", label) if label % 2 else f"é{label}" for label in _LABELS]
    return {
        "reviewed": reviewed(),
        "behind": behind(),
        "taught": taught(),
        "sparse": _corrected(sparse.csr_array(DATA), model="threshold", tree="local"),
        "scores": _corrected(DATA @ DATA.T, similarity="precomputed", model="eta", tree="robust"),
        "points": _corrected(labels=names, similarity="euclidean", model="correlation", eta=0.8),
        "tree only": _corrected(None, tree=linkage(DATA), model="eta"),
    }


def describe(clustering):
    """Return each cluster's id, rows and pure flag."""
    return [
        [repr(id_), clustering.members(id_).tolist(), clustering.is_pure(id_)]
        for id_ in clustering.clusters()
    ]


def suggestions(clustering):
    """Return the kind, clusters and closest pair of each of the best suggestions."""
    return [[s.kind, repr(s.clusters), [*s.link]] for s in clustering.suggest(5)]


def _sample(name, clustering):
    sample = {"bytes": clustering.to_bytes(), "clusters": describe(clustering)}
    if name == "reviewed":
        sample["suggestions"] = suggestions(clustering)
    return sample


if __name__ == "__main__":
    write_samples(f"library-{sys.argv[1]}", {n: _sample(n, c) for n, c in _all().items()})
