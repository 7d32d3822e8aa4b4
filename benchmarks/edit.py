"""The cost of one edit on the global tree: as the collection grows, and beside relinking.

The tree is synthetic, with its leaves in random rows. Each edit is a call on a `Clustering`, of
clusters that no earlier edit has touched, so among millions of items it finds the caches cold.
"""

from statistics import median
from time import perf_counter

import fastcluster
import numpy as np

from benchmarks.made_vectors import noise
from benchmarks.tree import report
from clustermend import Clustering
from clustermend.trees.tree import Tree

ITEMS = 1000
STRAYS = 0.1


def random_tree(n, random):
    """A linkage matrix made by joining neighbours at random, and its leaves from left to right."""
    leaves = random.permutation(n)
    nodes, sizes, rounds, made = leaves.copy(), np.ones(n), [], n
    while len(nodes) > 1:
        left = np.arange(0, len(nodes) - 1, 2)
        left = left[(random.random(len(left)) < 0.7) | (left == 0)]
        sizes[left] += sizes[left + 1]
        height = np.full(len(left), len(rounds))
        rounds.append(np.column_stack([nodes[left], nodes[left + 1], height, sizes[left]]))
        nodes[left], made = made + np.arange(len(left)), made + len(left)
        nodes, sizes = np.delete(nodes, left + 1), np.delete(sizes, left + 1)
    return np.concatenate(rounds), leaves


def made_labels(leaves, random):
    """Runs of 1,000 leaves, but for strays. Run r is cluster 2r or, if odd, halved with 2r + 1."""
    place = np.arange(len(leaves))
    run = place // ITEMS
    in_order = 2 * run + (run % 2) * (place % 2)
    strays = np.flatnonzero(random.random(len(leaves)) < STRAYS)
    in_order[strays] = in_order[random.permutation(strays)]
    labels = np.empty_like(in_order)
    labels[leaves] = in_order
    return labels


def seconds(call, *args):
    start = perf_counter()
    call(*args)
    return perf_counter() - start


def edit_costs(n, samples):
    """The median seconds of a split and of a merge among n items, and the index's bytes an item."""
    random = np.random.default_rng(0)
    tree, leaves = random_tree(n, random)
    labels, splits, merges = made_labels(leaves, random), [], []
    while len(splits) < samples:
        clustering = Clustering(None, labels, model="eta", tree=tree)
        for pair in random.permutation(n // (2 * ITEMS))[:samples].tolist():
            splits.append(seconds(clustering.split, 4 * pair))
            merges.append(seconds(clustering.merge, 4 * pair + 2, 4 * pair + 3))
    return median(splits), median(merges), Tree.from_linkage(tree).nbytes / n


def relinking_cost():
    """The median seconds that BLAS and fastcluster need for the tree of 1,000 unit vectors."""
    data, _ = noise(ITEMS, 384)
    data /= np.linalg.norm(data, axis=1, keepdims=True)
    above = ~np.tri(ITEMS, dtype=bool)

    def relink():
        fastcluster.linkage(1 - (data @ data.T)[above], "average", preserve_input=False)

    return median(seconds(relink) for _ in range(31))


def main(quick):
    few, many, samples = (10_000, 100_000, 20) if quick else (10_000, 10_000_000, 500)
    *small, _ = edit_costs(few, samples)
    *large, index = edit_costs(many, samples)
    relink = relinking_cost()
    print(f"Relinking {ITEMS:,} items of 384 dimensions with fastcluster: {relink * 1e6:,.0f} µs")
    for name, in_few, in_many in zip(("split", "merge"), small, large, strict=True):
        print(
            f"A {name} of {ITEMS:,} items: {in_few * 1e6:.0f} µs among {few:,}, "
            f"{in_many * 1e6:.0f} µs among {many:,}"
        )
        report("cost, large collection over small", in_many / in_few, at_most=3)
        report("speed over relinking, in the large one", relink / in_many, at_least=50)
    print(f"The tree index of {many:,} items")
    report("bytes an item", index, at_most=24)
