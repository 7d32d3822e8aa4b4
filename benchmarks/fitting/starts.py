"""The faulty clusterings that the scorers are trained on.

Each public function is one group of training data. It yields (data, starting labels) pairs, which
depend on the round.
"""

from functools import cache
from itertools import count, product

import numpy as np
from scipy.cluster.hierarchy import fcluster
from sklearn.cluster import KMeans
from sklearn.feature_extraction.text import TfidfVectorizer

from benchmarks import feedback_cases as cases
from benchmarks.real_data import RECORD_SETS, rows_of
from clustermend import linkage
from clustermend.simulation import perturb


def posts(round_):
    """Yield samples of newsgroup posts, most of them with only a few misplaced items."""
    seeds = count(1000 * round_)
    for size, groups in [(290, 20)] * 6 + [(150, 20), (150, 8), (500, 20), (400, 6)]:
        data = cases.posts("fitting", next(seeds), size, groups)
        for how in (0.97, 0.97, 0.95, 0.95, 0.93, 0.93, 0.9, (0.5, 0.8, "lumps")[next(seeds) % 3]):
            yield data, data.start(how, next(seeds))


def synthetic(round_):
    """Yield synthetic data of many shapes and sizes, with faults of every kind."""
    seeds = count(1000 * round_ + 200)
    data_sets = [
        cases.nearest_only(cases.posts("fitting", next(seeds))),
        *(cases.stable(next(seeds), 150, k) for k in (3, 4, 6, 10, 10, 15, 15, 30)),
        cases.blobs(next(seeds)),
        cases.blobs(next(seeds), k=8, dimensions=16, noise=0.2),
        cases.blobs(next(seeds), dimensions=64, noise=0.6, kinship=1),
        cases.blobs(next(seeds), 300, 5, dimensions=300, noise=1.2),
        cases.blobs(next(seeds), k=12, noise=1.3, kinship=0.7),
        cases.blobs(next(seeds), k=10, dimensions=5),
    ]
    for data in data_sets:
        for how in (0.95, 0.8, 0.5, "lumps", "lumps"):
            yield data, data.start(how, next(seeds))
        yield data, perturb(data.start("lumps", next(seeds)), 0.95, next(seeds))
    for _ in range(3):
        yield cases.duplicates(next(seeds))
    for size, k, noise in product((4, 6, 9, 14, 24, 60), (2, 3, 5, 12), (0.05, 0.3)):
        data = cases.blobs(next(seeds), size, k, dimensions=16, noise=noise)
        yield data, np.zeros(size, int)  # The whole collection is one cluster.


def topics(round_):
    """Yield short texts on many topics, clustered by k-means."""
    seeds = count(1000 * round_ + 700)
    for k, size, words in (30, 1200, 8), (60, 2000, 5), (15, 900, 7), (50, 1500, 6), (80, 2000, 7):
        vectors, truth = cases.phrases(seed := next(seeds), k, size, words)
        labels = KMeans(k, n_init=1, random_state=seed).fit_predict(vectors)
        yield cases.Data.of(vectors, truth), labels


def copies(round_):
    """Yield entities with one or a few records each, clustered by a cut of their tree."""
    seeds = count(1000 * round_ + 800)
    for size, words, share in (900, 20, 0.8), (1200, 30, 0.9), (1500, 40, 0.7), (800, 40, 0.9):
        data = cases.Data.of(*cases.phrases(next(seeds), 500, size, words))
        yield data, fcluster(data.tree.clip(0), round(share * data.truth.max()), "maxclust")


def careless(round_):
    """Yield starts of single items, which a user who makes mistakes is to repair.

    During such a repair, nearly every item gets vouched for.
    """
    seeds = count(1000 * round_ + 500)
    for noise in (0.2, 0.5, 0.8, 1.2) * 2:
        yield cases.blobs(next(seeds), 50, 5, noise=noise), np.arange(50)
        yield cases.posts("fitting", next(seeds), 50, 5), np.arange(50)


def records(name, round_):
    """Yield a record set with the file's own clusters, and with a tree cut that varies by round."""
    data, labels = cases.records(name)
    clusters, turn = len(set(labels)), round_ % 3
    tree, share = [(_tree_of_words(name), 0.8), (data.tree, 1), (_tree_of_words(name), 1.1)][turn]
    for start in (labels, fcluster(tree.clip(0), round(share * clusters), "maxclust")):
        yield from [(data, start)] * (3 if len(labels) < 2000 else 1)


@cache
def _tree_of_words(name):
    texts = [" ".join(row[c] for c in RECORD_SETS[name].split(",")) for row in rows_of(name)]
    return linkage(TfidfVectorizer().fit_transform(texts))
