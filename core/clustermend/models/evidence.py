"""What an edit may consult besides the clusters that it was given."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from clustermend.data.arrays import Floats, Ints, Rows
from clustermend.data.similarity import Similarity, Vectors
from clustermend.trees.builders import average_linkage
from clustermend.trees.graft import HungTree, hang
from clustermend.trees.tree import Tree

# Up to these sizes, it is quicker to make sparse vectors dense than to use SciPy's sparse product.
_SPREAD_ENTRIES, _SPREAD_WIDTH = 100_000, 1 << 21


@dataclass(frozen=True, slots=True)
class Evidence:
    """The global tree and the items' features. At least one of the two is there.

    Attributes:
        tree: None if edits use local trees. It may lack items that came after it was built.
        similarity: gives the similarities among ascending rows of the edit, renumbered from 0.
            None if the collection is a bare tree.
        has_pair_scores: whether those are given pair by pair, so that 0 means none.
    """

    tree: Tree | None
    similarity: Callable[[Rows], Similarity] | None
    has_pair_scores: bool = False

    def among(self, rows: Rows) -> Similarity:
        """The similarities among the given items."""
        found = self._read(rows)
        return found.narrow() if isinstance(found, Vectors) else found

    def matrix(self, rows: Rows) -> Floats:
        """The same as a dense matrix, for a few items. The caller may write to it."""
        found = self._read(rows)
        if type(found) is not Vectors or isinstance(data := found.data, np.ndarray):
            return found.matrix()
        m, entries = len(rows), len(data.indices)
        if m * entries > _SPREAD_ENTRIES or data.shape[1] > _SPREAD_WIDTH:
            return found.narrow().matrix()
        # Give each used column a small number, without sorting: the index of one of its entries.
        place, spread = np.empty(data.shape[1], np.int32), np.zeros((m, entries))
        place[data.indices] = np.arange(entries)
        row = np.arange(m).repeat(data.indptr[1:] - data.indptr[:-1])
        spread[row, place.take(data.indices)] = data.data
        return spread @ spread.T

    def local_tree(self, rows: Rows) -> tuple[Tree, Ints]:
        """The average-linkage tree of the given items alone, and their positions in it."""
        tree = Tree.from_linkage(average_linkage(self.among(rows)))
        return tree, tree.position

    def arrange(self, rows: Rows) -> tuple[Tree | HungTree, Ints]:
        """A tree that holds the items, the global one if it can, and their positions in it."""
        if self.tree is not None and (positions := self.tree.locate(rows)) is not None:
            return self.tree, positions
        # A sample of pair scores says nothing, as most pairs have none. Their local tree is quick.
        hung = (
            None if self.tree is None or self.has_pair_scores else hang(self.tree, rows, self.among)
        )
        return hung or self.local_tree(rows)

    def arrange_both(self, a: Rows, b: Rows) -> tuple[Tree | HungTree, Ints, Ints]:
        """As `arrange`, for the members of two clusters."""
        if self.tree is not None:
            at_a, at_b = self.tree.locate(a), self.tree.locate(b)
            if at_a is not None and at_b is not None:
                return self.tree, at_a, at_b
        rows = np.union1d(a, b)
        tree, positions = self.arrange(rows)
        return tree, positions[rows.searchsorted(a)], positions[rows.searchsorted(b)]

    def _read(self, rows: Rows) -> Similarity:
        if self.similarity is None:
            raise ValueError("this edit needs the items' similarities, but there is only a tree")
        return self.similarity(rows)
