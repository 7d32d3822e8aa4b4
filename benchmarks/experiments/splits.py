"""The paper's Tables 1 and 2, from every over-cluster of the Chicago listings."""

from typing import NamedTuple

import numpy as np

from benchmarks import real_data
from benchmarks.experiments.markdown import table
from clustermend import Clustering
from clustermend.data.labels import encode, rows_by_code
from clustermend.data.similarity import prepare
from clustermend.measures import error_change
from clustermend.splitters import is_clean, spectral_balanced, spectral_gap, two_median


def clean_split(scores):
    """Return one side of the paper's split on the local tree, as the library makes it."""
    clustering = Clustering(scores, [0] * len(scores), "precomputed", "eta", tree="local")
    clustering.split(0)
    return clustering.labels() == 0


SPLITTERS = {
    "Clean-Split": clean_split,
    "2-Median": two_median,
    "Spectral-Gap": spectral_gap,
    "Spectral-Balanced": spectral_balanced,
}
# The number of rows in the table of clusters on which Clean-Split and 2-Median differ most.
SHOWN = 5


class OverCluster(NamedTuple):
    """A cluster that mixes sites. `clean` and `change` (in δcc) have an entry for each splitter."""

    name: str
    items: int
    sites: int
    clean: list[bool]
    change: list[int]


def over_clusters():
    vectors, labels, truth = real_data.listings()
    similarity, truth = prepare(vectors), np.array(truth)
    names, codes = encode(labels)
    for name, rows in zip(names, rows_by_code(codes), strict=True):
        own = truth[rows]
        if len(set(own)) > 1:
            sides = [split(similarity.take(rows).matrix()) for split in SPLITTERS.values()]
            clean = [is_clean(side, own) for side in sides]
            change = [error_change([own], [own[side], own[~side]]).pairs for side in sides]
            yield OverCluster(name, len(rows), len(set(own)), clean, change)


def tables():
    found = list(over_clusters())
    hard = [cluster for cluster in found if cluster.items > cluster.sites]
    change = np.array([cluster.change for cluster in found])
    ours = change[:, :1]
    widest = sorted(found, key=lambda c: -abs(c.change[0] - c.change[1]))[:SHOWN]
    return {
        "clean splits": table(
            ["over-clusters", *SPLITTERS],
            [f"all {len(found)}", *np.sum([c.clean for c in found], axis=0)],
            [f"the {len(hard)} that can be split wrongly", *np.sum([c.clean for c in hard], 0)],
        ),
        "largest differences": table(
            ["cluster", "listings", "sites", *SPLITTERS],
            *([c.name, c.items, c.sites, *map("{:+}".format, c.change)] for c in widest),
        ),
        "change in pair error": table(
            ["", *SPLITTERS],
            ["total change in δcc", *change.sum(axis=0)],
            ["splits that lower it", *(change < 0).sum(axis=0)],
            ["splits that do not", *(change >= 0).sum(axis=0)],
            ["better than Clean-Split", "", *(change < ours).sum(axis=0)[1:]],
            ["equal to it", "", *(change == ours).sum(axis=0)[1:]],
            ["worse than it", "", *(change > ours).sum(axis=0)[1:]],
        ),
    }
