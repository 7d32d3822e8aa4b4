"""A synthetic collection with planted faults, and the reports that they draw."""

import numpy as np

from clustermend.data.similarity import prepare
from clustermend_worker.features.dataset import Dataset

DIMENSIONS = 64


def skewed_sizes(items, random):
    """Zipf's law with exponent 2, up to 1,000: most clusters are tiny, and most items are not."""
    sizes = random.zipf(2.0, items)
    sizes = sizes[sizes <= 1000]
    sizes = sizes[: np.searchsorted(sizes.cumsum(), items) + 1]
    sizes[-1] -= sizes.sum() - items
    return sizes.tolist()


def collection(items, seed=0, sizes=None):
    """The data set, and in random order one report for each fault.

    A true cluster is either cut in two, which draws a merge, or joined with another, which draws a
    split. Each report is a triple: the event that names clusters, and the two that name items, of
    which the first repairs the fault and the second brings it back.
    """
    random = np.random.default_rng(seed)
    sizes = sizes or skewed_sizes(items, random)
    rows = random.permutation(items)  # A cluster's items lie all over the data, as real ones do.
    members = np.split(rows, np.cumsum(sizes)[:-1])
    ids = [f"item-{row}" for row in range(items)]
    labels, truth, reports, waiting = np.empty(items, int), np.empty(items, int), [], None
    for number, own in enumerate(members):
        truth[own] = number
        labels[own] = a = 2 * number
        if len(own) > 1 and number % 4 != 3:
            labels[own[len(own) // 2 :]] = a + 1
            event = {"type": "merge", "clusters": [f"c{a}", f"c{a + 1}"]}
            reports.append(_report(event, event["clusters"], [ids[own[0]], ids[own[-1]]]))
        elif waiting is None:
            waiting = own
        else:
            labels[waiting] = a
            event = {"type": "split", "cluster": f"c{a}"}
            reports.append(_report(event, [f"c{a}"], [ids[own[0]], ids[waiting[0]]]))
            waiting = None
    vectors = random.standard_normal((len(sizes), DIMENSIONS), np.float32)[truth]
    vectors += 0.4 * random.standard_normal(vectors.shape, np.float32)
    clusters = [f"c{label}" for label in labels.tolist()]
    dataset = Dataset(ids, clusters, None, None, prepare(vectors), linkage=_tree(members, random))
    return dataset, [reports[at] for at in random.permutation(len(reports))]


def _report(event, clusters, items):
    back = "split" if event["type"] == "merge" else "merge"
    return (
        event | {"versions": dict.fromkeys(clusters, 1)},
        {"type": event["type"], "items": items},
        {"type": back, "items": items},
    )


def _tree(members, random):
    """Each true cluster is a node. It is laid out, not computed: that has its own benchmark."""
    items, joins = sum(map(len, members)), []

    def join_all(nodes, height):
        while len(nodes) > 1:
            at = random.integers(len(nodes) - 1) if len(nodes) < 9 else len(nodes) % 2
            pairs = range(at, len(nodes) - 1, 2)
            joined = []
            for left in pairs:
                (a, size_a), (b, size_b) = nodes[left : left + 2]
                joins.append((a, b, height, size_a + size_b))
                joined.append((items + len(joins) - 1, size_a + size_b))
            nodes = nodes[:at] + joined + nodes[pairs[-1] + 2 :]
            height += 0.002
        return nodes[0]

    join_all([join_all([(row, 1) for row in own.tolist()], 0.13) for own in members], 0.9)
    return np.array(joins, float)
