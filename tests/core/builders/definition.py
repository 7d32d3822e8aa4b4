"""A check of a tree against the definition of average linkage, however ties were broken."""

import numpy as np

from clustermend.trees.tree import checked_linkage


def assert_average_linkage(tree, scores, tolerance=1e-9):
    """Replay the joins, and assert that each unites a closest pair at that pair's height."""
    n = len(scores)
    checked_linkage(tree, n)
    scores = np.array(scores, float)
    np.fill_diagonal(scores, -np.inf)
    slot, size = list(range(n)), [1] * n
    for join, (left, right, height, _) in enumerate(tree):
        a, b = slot[int(left)], slot[int(right)]
        assert abs(1 - scores[a, b] - height) <= tolerance, f"join {join} has a wrong height"
        # A closer pair elsewhere is caught when one of its two is joined, as heights never fall.
        assert scores[[a, b]].max() <= scores[a, b] + tolerance, f"join {join} skips a closer pair"
        scores[a] = scores[:, a] = (size[a] * scores[a] + size[b] * scores[b]) / (size[a] + size[b])
        scores[b] = scores[:, b] = -np.inf
        size[a] += size[b]
        slot.append(a)
    assert (np.diff(tree[:, 2]) >= 0).all()
