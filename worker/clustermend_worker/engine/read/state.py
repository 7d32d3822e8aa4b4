"""Everything that one batch has changed so far, and has yet to commit."""

from collections import Counter

from clustermend_worker.engine.collection import Collection
from clustermend_worker.engine.read.cache import CollectionCache
from clustermend_worker.engine.read.mentions import Mentions
from clustermend_worker.engine.read.placement import Placer, StoredCandidateFinder
from clustermend_worker.engine.read.placement_rule import current_rule
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.store.counters import NumberBlock
from clustermend_worker.store.layout import Item
from clustermend_worker.store.placement_rule import LearntRule


class BatchState:
    """The write buffer of one batch. `prefetch.read_batch` makes it, and gives it its numbers.

    Only `apply` writes edits to it. `commit` turns it into a transaction, and planners never
    see it.

    Attributes:
        cache: the stored hashes, under the batch's own writes.
        reader: read-only access to the same cache.
        edit_numbers, rows: the numbers reserved for the batch's edits, and for the items it adds.
        now: the time of the batch's edits.
        commits, held_reports: how many of each the collection had when the batch began.
        totals: what to add to each total in the head.
        freed_rows: the item that each row held before the batch freed it.
        not_in_tree: for each row that the batch filled or freed, whether it now holds an item that
            the global tree lacks.
        hints: doubts about placed items, for the review queue.
        mentions: an index from items to the decisions that mention them.
        rule_to_store: a newly learnt placement rule, which the commit stores.
    """

    def __init__(self, collection: Collection) -> None:
        self.collection = collection
        self.cache = CollectionCache(collection)
        self.edit_numbers = NumberBlock()
        self.rows = NumberBlock()
        self.reader = Reader(collection, self.cache, self.edit_numbers)
        self.now = 0
        self.commits = 0
        self.held_reports = 0
        self.totals: Counter[str] = Counter()
        self.freed_rows: dict[int, Item] = {}
        self.not_in_tree: dict[int, bool] = {}
        self.hints: list[tuple[str, int, int]] = []
        self.mentions = Mentions(self.cache.decisions.get_all)
        self.rule_to_store: LearntRule | None = None
        self._finder: StoredCandidateFinder | None = None
        self._placer: Placer | None = None

    def candidate_finder(self) -> StoredCandidateFinder:
        """Return the batch's finder. The first call brings the neighbour index up to date."""
        if self._finder is None:
            self._finder = StoredCandidateFinder(self.reader)
        return self._finder

    def prepare_placer(self) -> Placer:
        """Do the work that must come before an item is placed, so that the planner only reads.

        That is to index the items which the batch has added so far, and to get the placement rule,
        which may have to be learnt.
        """
        finder = self.candidate_finder()
        finder.index_uncommitted(self.cache.items.changed)
        if self._placer is None:
            rule, self.rule_to_store = current_rule(self.collection)
            self._placer = Placer(self.reader, finder, rule)
        return self._placer
