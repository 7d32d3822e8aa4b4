"""Keeping the error totals current, in a collection whose items have true labels."""

from collections import Counter

from clustermend.measures import Errors, error_change
from clustermend_worker.engine.plan.types import Plan
from clustermend_worker.store.layout import UNAUDITED, Cluster, ClusterDelta

_MAX_SEPARATE_COUNTS = 2  # For this few labels, `list.count` for each is quicker than a Counter.


def change_in_errors(plan: Plan, clusters: list[Cluster], deltas: list[ClusterDelta]) -> Errors:
    """Return how an edit changes δo, δu and δcc. `clusters` are the ones that it leads to."""
    moved = {label for delta in deltas for label in delta.gained_truth or ()}
    if plan.item_change is not None and plan.item_change.old is not None:
        moved.add(plan.item_change.old.truth)
    moved.discard(UNAUDITED)
    return error_change(
        (_label_counts(cluster, moved) for cluster in plan.before),
        (_label_counts(cluster, moved) for cluster in clusters),
    )


def _label_counts(cluster: Cluster, moved: set[int]) -> dict[int | None, int]:
    """Count a cluster's members by true label.

    The labels of which no item has moved are counted together under None. Their own share of the
    errors is the same before and after.
    """
    truth = cluster.truth or []
    if len(moved) <= _MAX_SEPARATE_COUNTS:
        counts = {label: truth.count(label) for label in (*moved, UNAUDITED)}
    else:
        counts = Counter(truth)
    by_label: dict[int | None, int] = {
        label: count for label, count in counts.items() if count and label in moved
    }
    if others := len(truth) - counts[UNAUDITED] - sum(by_label.values()):
        by_label[None] = others
    return by_label
