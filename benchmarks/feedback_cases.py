"""Clusterings to repair, for the feedback benchmark and for fitting the adaptive model's scorers.

The newsgroup posts that are in none of the samples A to E are divided into a `fitting` half and a
`fresh` half. The scorers are fitted on synthetic data, the record sets and the `fitting` half. They
never see the samples, the `fresh` half, the listings or the digits.
"""

import gzip
import json
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer

from benchmarks import real_data
from clustermend import Clustering, linkage
from clustermend.data.similarity import prepare
from clustermend.simulation import perturb, prune
from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source


@dataclass(eq=False)
class Data:
    """Items as a dense similarity matrix, with their true clusters.

    Edits are faster on a matrix than on sparse vectors.
    """

    scores: np.ndarray
    truth: np.ndarray

    @classmethod
    def of(cls, vectors, truth):
        return cls(prepare(vectors).matrix(), np.unique(truth, return_inverse=True)[1])

    @cached_property
    def tree(self):
        return linkage(self.scores, "precomputed")

    @cached_property
    def similarity(self):
        return prepare(self.scores, "precomputed")

    def clustering(self, labels, model, eta=0.7, tree="global"):
        """Return a `Clustering` of the items.

        `tree` is "global", "local", or "bare" for the global tree without similarities.
        """
        data = None if tree == "bare" else self.similarity
        chosen = "local" if tree == "local" else self.tree
        clustering = Clustering(data, labels, "precomputed", model, eta, chosen)
        # The matrix holds similarities of vectors, so a 0 is a real value and not a missing pair.
        features = clustering._features
        features.evidence = replace(features.evidence, has_pair_scores=False)
        return clustering

    def start(self, how, seed):
        """Return a faulty clustering to start from.

        If `how` is a number, each item stays in its true cluster with that probability. If it is
        "lumps", some true clusters are cut in two, and the pieces are joined at random.
        """
        if how != "lumps":
            return perturb(self.truth, how, seed)
        random, k = np.random.default_rng(seed), self.truth.max() + 1
        halved = (random.random(k) < 0.3)[self.truth] & (random.random(len(self.truth)) < 0.4)
        return random.integers(k, size=2 * k)[2 * self.truth + halved]


@cache
def sample(name, pruned=0):
    """Return one of the samples A to E, without `pruned` outliers of each true cluster."""
    data = Data.of(*real_data.newsgroups(name))
    kept = prune(data.scores, data.truth, pruned, "precomputed")
    return Data(data.scores[np.ix_(kept, kept)], data.truth[kept])


def listings():
    """Return the listings, and their rule-made clusters."""
    vectors, labels, truth = real_data.listings()
    return Data.of(vectors, truth), labels


@cache
def records(name, embed=None):
    """Return a record set or the listings, with the features of `load`, and the file's clusters."""
    columns = real_data.RECORD_SETS.get(name, real_data.LISTING_COLUMNS)
    source = Source(real_data.path_of(name), text=columns, truth="truth", embed=embed)
    dataset = read_dataset(source)
    return Data.of(dataset.similarity, dataset.truth), dataset.clusters


def posts(half, seed, size=290, groups=20):
    """Return a new sample from the "fitting" or the "fresh" half of the other posts."""
    random = np.random.default_rng(seed)
    pool = _other_posts()[1::2] if half == "fresh" else _other_posts()[::2]
    wanted = set(random.choice(sorted({group for _, group in pool}), groups, replace=False))
    pool = [post for post in pool if post[1] in wanted]
    texts, truth = zip(*(pool[i] for i in random.permutation(len(pool))[:size]), strict=True)
    vectorizer = TfidfVectorizer(stop_words="english", sublinear_tf=True)
    return Data.of(vectorizer.fit_transform(texts), truth)


def digits(seed, size=300):
    """Return a sample of the UCI handwritten digits that come with scikit-learn."""
    from sklearn.datasets import load_digits

    pixels, truth = load_digits(return_X_y=True)
    rows = np.random.default_rng(seed).permutation(len(truth))[:size]
    return Data.of(pixels[rows], truth[rows])


def blobs(seed, size=200, k=15, dimensions=32, noise=0.4, kinship=0.0):
    """Return synthetic Gaussian clusters of uneven size and spread.

    The clusters form families of three. `kinship` is the weight of a family's shared centre.
    """
    random = np.random.default_rng(seed)
    shares = np.arange(1, k + 1) ** -random.uniform(0, 1)
    truth = random.choice(k, size, p=shares / shares.sum())
    own, family = random.normal(size=(2, k, dimensions))
    spread = noise * random.uniform(0.7, 1.3, k)[truth, None]
    centres = own + kinship * family[np.arange(k) // 3]
    return Data.of(centres[truth] + spread * random.normal(size=(size, dimensions)), truth)


def stable(seed, size=200, k=12):
    """Return synthetic similarities that meet the paper's stability condition.

    Every pair within a true cluster is more similar than any pair that leaves the cluster. The
    margin and each cluster's level of similarity are drawn at random.
    """
    random = np.random.default_rng(seed)
    truth = random.permutation(size) % k
    level = random.uniform(0, random.choice([0, 1, 5, 40]), k)[truth]
    inside, noise = truth[:, None] == truth, random.random((size, size))
    offset = np.where(inside, random.uniform(0.01, 1) + noise * random.uniform(0.1, 1), -noise)
    upper = np.triu(np.minimum.outer(level, level) + offset, 1)
    return Data(upper + upper.T, truth)


def duplicates(seed, k=200):
    """Return synthetic records with a few copies each, and labels that join related records."""
    random = np.random.default_rng(seed)
    truth = np.repeat(np.arange(k), random.geometric(0.35, k))
    family, size = random.integers(k // 2, size=k)[truth], len(truth)
    shared, own = random.normal(size=(2, k, 100))
    vectors = (shared * random.uniform(0.3, 2, (k, 1)))[family] + own[truth]
    vectors += random.normal(size=(size, 100)) * random.uniform(0, 1.3, (size, 1))
    labels = np.where((random.random(k) < 0.5)[truth], family, k + truth)
    labels = np.where(random.random(size) < 0.1, 2 * k + np.arange(size), labels)
    return Data.of(vectors, truth), labels


def phrases(seed, k, size, words=9):
    """Return synthetic short texts as tf-idf vectors, and their true clusters.

    Each of k entities has four phrasings. A word of a text comes from its entity, its entity's
    family, its phrasing, or a vocabulary that all texts share.
    """
    random = np.random.default_rng(seed)
    truth, vocabulary = random.integers(k, size=size), 40 * k
    common = 1 / (np.arange(vocabulary) + 3)
    family = random.integers(max(k // 5, 1), size=k)[truth]
    phrasing = 4 * truth + random.integers(4, size=size)
    sources = [
        random.integers(vocabulary, size=(4 * k, 5))[
            which[:, None], random.integers(5, size=(size, words))
        ]
        for which in (truth, family, phrasing)
    ]
    sources.append(random.choice(vocabulary, (size, words), p=common / common.sum()))
    shares = random.dirichlet([5, 5, 4, 6], k).cumsum(axis=1)[truth]
    chosen = (random.random((size, words, 1)) > shares[:, None, :3]).sum(axis=2)
    texts = [" ".join(f"w{word}" for word in row) for row in np.choose(chosen, sources)]
    return TfidfVectorizer(sublinear_tf=True).fit_transform(texts), truth


def nearest_only(data, neighbours=15):
    """Return the same items, with all but each item's highest similarities set to 0."""
    floor = np.sort(data.scores, axis=1)[:, -neighbours - 1]
    return Data(data.scores * (data.scores >= np.minimum.outer(floor, floor)), data.truth)


@cache
def _other_posts():
    """Return the text and the group of each post that is in none of the samples A to E."""
    folder = real_data.FOLDER / "newsgroups"
    taken = set()
    for name in real_data.SAMPLES:
        with (folder / f"{name}.jsonl").open(encoding="utf-8") as file:
            taken |= {json.loads(line)["text"] for line in file}
    with gzip.open(folder / "train.jsonl.gz", "rt", encoding="utf-8") as file:
        every = [json.loads(line) for line in file]
    return [(post["text"], post["truth"]) for post in every if post["text"] not in taken]
