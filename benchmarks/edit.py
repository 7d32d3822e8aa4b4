"""Measure the cost of one edit on the global tree, as the collection grows.

The cost is also compared with relinking, that is, building a new tree of the edited items.

The tree is synthetic, with its leaves in random rows. Each edit is a call on a `Clustering`, and
names clusters that no earlier edit has touched. So among millions of items it finds the caches
cold.
"""

from statistics import median
from time import perf_counter

import fastcluster
import numpy as np

from benchmarks.made_vectors import noise
from benchmarks.tree import report
from clustermend import Clustering
from clustermend.trees.tree import Tree

ITEMS_PER_EDIT = 1000
STRAY_SHARE = 0.1  # The share of items whose labels are shuffled.


def random_tree(n, random):
    """Return a linkage matrix that joins neighbours at random, and its leaves left to right."""
    leaves = random.permutation(n)
    nodes, sizes, rounds, next_node = leaves.copy(), np.ones(n), [], n
    while len(nodes) > 1:
        left = np.arange(0, len(nodes) - 1, 2)
        left = left[(random.random(len(left)) < 0.7) | (left == 0)]
        sizes[left] += sizes[left + 1]
        height = np.full(len(left), len(rounds))
        rounds.append(np.column_stack([nodes[left], nodes[left + 1], height, sizes[left]]))
        nodes[left], next_node = next_node + np.arange(len(left)), next_node + len(left)
        nodes, sizes = np.delete(nodes, left + 1), np.delete(sizes, left + 1)
    return np.concatenate(rounds), leaves


def synthetic_labels(leaves, random):
    """Return labels that follow the tree in runs of 1,000 leaves, apart from stray items.

    An even run r is cluster 2r. An odd run's leaves alternate between clusters 2r and 2r + 1.
    """
    position = np.arange(len(leaves))
    run = position // ITEMS_PER_EDIT
    in_order = 2 * run + (run % 2) * (position % 2)
    strays = np.flatnonzero(random.random(len(leaves)) < STRAY_SHARE)
    in_order[strays] = in_order[random.permutation(strays)]
    labels = np.empty_like(in_order)
    labels[leaves] = in_order
    return labels


def seconds(call, *args):
    start = perf_counter()
    call(*args)
    return perf_counter() - start


def edit_costs(n, samples):
    """Return the median seconds of a split and of a merge, and the index's bytes for each item."""
    random = np.random.default_rng(0)
    tree, leaves = random_tree(n, random)
    labels, splits, merges = synthetic_labels(leaves, random), [], []
    while len(splits) < samples:
        clustering = Clustering(None, labels, model="eta", tree=tree)
        for pair in random.permutation(n // (2 * ITEMS_PER_EDIT))[:samples].tolist():
            splits.append(seconds(clustering.split, 4 * pair))
            merges.append(seconds(clustering.merge, 4 * pair + 2, 4 * pair + 3))
    return median(splits), median(merges), Tree.from_linkage(tree).nbytes / n


def relinking_cost():
    """Return the median seconds that BLAS and fastcluster need to link 1,000 unit vectors."""
    data, _ = noise(ITEMS_PER_EDIT, 384)
    data /= np.linalg.norm(data, axis=1, keepdims=True)
    above = ~np.tri(ITEMS_PER_EDIT, dtype=bool)

    def relink():
        fastcluster.linkage(1 - (data @ data.T)[above], "average", preserve_input=False)

    return median(seconds(relink) for _ in range(31))


def main(quick):
    small_size, large_size, samples = (10_000, 100_000, 20) if quick else (10_000, 10_000_000, 500)
    *small, _ = edit_costs(small_size, samples)
    *large, index_bytes = edit_costs(large_size, samples)
    relink = relinking_cost()
    print(
        f"Relinking {ITEMS_PER_EDIT:,} items of 384 dimensions with fastcluster: "
        f"{relink * 1e6:,.0f} µs"
    )
    for name, small_cost, large_cost in zip(("split", "merge"), small, large, strict=True):
        print(
            f"A {name} of {ITEMS_PER_EDIT:,} items: {small_cost * 1e6:.0f} µs "
            f"among {small_size:,}, {large_cost * 1e6:.0f} µs among {large_size:,}"
        )
        report("cost, large collection over small", large_cost / small_cost, at_most=3)
        report("speed over relinking, in the large one", relink / large_cost, at_least=50)
    print(f"The tree index of {large_size:,} items")
    report("bytes an item", index_bytes, at_most=24)
