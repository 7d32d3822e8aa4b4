"""Finding the decisions that mention an item, without going through all of its cluster's."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from clustermend_worker.store.layout import Cluster, Decision


class Mentions:
    """An index from items to the numbers of decisions, which lasts for one batch.

    A decision is indexed when a cluster that lists it is first edited, and again after it changes.

    Attributes:
        ended: the numbers that clusters still list, although their decisions have ended.
    """

    def __init__(self, read_decisions: Callable[[Sequence[int]], list[Decision | None]]) -> None:
        self.ended: set[int] = set()
        self._read_decisions = read_decisions
        self._indexed: set[int] = set()
        self._numbers_by_item: dict[str, list[int]] = defaultdict(list)

    def of(self, items: Iterable[str], clusters: Iterable[Cluster]) -> set[int]:
        """Return the numbers of the clusters' decisions that mention any of the items.

        A decision that mentioned one of the items earlier in the batch may be among them too.
        """
        listed = set[int]().union(*(cluster.decisions for cluster in clusters))
        self._index([*listed - self._indexed])
        return listed.intersection(n for item in items for n in self._numbers_by_item.get(item, ()))

    def forget(self, number: int) -> None:
        """Have a decision that has changed be indexed again."""
        self._indexed.discard(number)
        self.ended.discard(number)

    def _index(self, numbers: list[int]) -> None:
        for number, decision in zip(numbers, self._read_decisions(numbers), strict=True):
            if decision is None:
                self.ended.add(number)
                continue
            for item in decision.statement.members():
                self._numbers_by_item[item].append(number)
        self._indexed.update(numbers)
