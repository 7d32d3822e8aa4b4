"""A synthetic collection with planted faults, and the reports that users would send about them."""

import numpy as np

from clustermend.data.similarity import prepare
from clustermend_worker.features.dataset import Dataset

DIMENSIONS = 64


def skewed_sizes(items, random):
    """Return cluster sizes that add up to `items`.

    They follow Zipf's law with exponent 2, up to 1,000. So most clusters are tiny, but most items
    are in larger ones.
    """
    sizes = random.zipf(2.0, items)
    sizes = sizes[sizes <= 1000]
    sizes = sizes[: np.searchsorted(sizes.cumsum(), items) + 1]
    sizes[-1] -= sizes.sum() - items
    return sizes.tolist()


def collection(items, seed=0, sizes=None):
    """Return a data set, and one report for each of its faults, in random order.

    A true cluster is either cut in two, which calls for a merge, or joined with another, which
    calls for a split. Each report is a triple of events: one that repairs the fault by naming
    clusters, one that repairs it by naming items, and one that names the same items and brings the
    fault back.
    """
    random = np.random.default_rng(seed)
    sizes = sizes or skewed_sizes(items, random)
    # A cluster's items are scattered over the rows, as they are in real data.
    rows = random.permutation(items)
    members = np.split(rows, np.cumsum(sizes)[:-1])
    ids = [f"item-{row}" for row in range(items)]
    labels, truth, reports, unpaired = np.empty(items, int), np.empty(items, int), [], None
    for number, true_rows in enumerate(members):
        truth[true_rows] = number
        labels[true_rows] = code = 2 * number
        if len(true_rows) > 1 and number % 4 != 3:
            labels[true_rows[len(true_rows) // 2 :]] = code + 1
            event = {"type": "merge", "clusters": [f"c{code}", f"c{code + 1}"]}
            reports.append(
                _report(event, event["clusters"], [ids[true_rows[0]], ids[true_rows[-1]]])
            )
        elif unpaired is None:
            unpaired = true_rows
        else:
            labels[unpaired] = code
            event = {"type": "split", "cluster": f"c{code}"}
            reports.append(_report(event, [f"c{code}"], [ids[true_rows[0]], ids[unpaired[0]]]))
            unpaired = None
    vectors = random.standard_normal((len(sizes), DIMENSIONS), np.float32)[truth]
    vectors += 0.4 * random.standard_normal(vectors.shape, np.float32)
    clusters = [f"c{label}" for label in labels.tolist()]
    dataset = Dataset(ids, clusters, None, None, prepare(vectors), linkage=_tree(members, random))
    return dataset, [reports[at] for at in random.permutation(len(reports))]


def _report(event, clusters, items):
    opposite = "split" if event["type"] == "merge" else "merge"
    return (
        event | {"versions": dict.fromkeys(clusters, 1)},
        {"type": event["type"], "items": items},
        {"type": opposite, "items": items},
    )


def _tree(members, random):
    """Return a linkage matrix in which each true cluster is a node.

    The tree is constructed from the truth and not from vectors, because building a tree has its own
    benchmark.
    """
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

    join_all(
        [join_all([(row, 1) for row in true_rows.tolist()], 0.13) for true_rows in members], 0.9
    )
    return np.array(joins, float)
