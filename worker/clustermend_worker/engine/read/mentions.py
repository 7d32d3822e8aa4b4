"""Finding the decisions that mention an item, without going through all of its cluster's."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from clustermend_worker.store.layout import Cluster, Decision


class Mentions:
    """An index for one batch. Each decision is read into it once, and again after a change.

    Attributes:
        ended: the numbers that clusters list, and that name no decision any more.
    """

    def __init__(self, read: Callable[[Sequence[int]], list[Decision | None]]) -> None:
        self.ended: set[int] = set()
        self._read = read
        self._known: set[int] = set()
        self._numbers: dict[str, list[int]] = defaultdict(list)

    def of(self, items: Iterable[str], clusters: Iterable[Cluster]) -> set[int]:
        """Those of the clusters' decisions that mention one of the items, or once did."""
        listed = set[int]().union(*(cluster.decisions for cluster in clusters))
        new = [*listed - self._known]
        for number, decision in zip(new, self._read(new), strict=True):
            if decision is None:
                self.ended.add(number)
            for member in decision.statement.members() if decision else ():
                self._numbers[member].append(number)
        self._known.update(new)
        return listed.intersection(n for item in items for n in self._numbers.get(item, ()))

    def forget(self, number: int) -> None:
        self._known.discard(number)
        self.ended.discard(number)
