"""`Evidence`, through which a model reads the global tree and the similarities of items."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from clustermend.data.arrays import Floats, Ints, Rows
from clustermend.data.similarity import Similarity, Vectors
from clustermend.trees.builders import average_linkage
from clustermend.trees.graft import GraftedTree, graft_new_items
from clustermend.trees.tree import Tree

# Within both of these limits, making sparse vectors dense is faster than SciPy's sparse product.
# The first limit is on the size of the dense matrix, the second on the vectors' number of columns.
_MAX_DENSE_CELLS = 100_000
_MAX_DENSE_WIDTH = 1 << 21


@dataclass(frozen=True, slots=True)
class Evidence:
    """The global tree and the items' similarities. At least one of the two is present.

    Attributes:
        tree: the global tree, or None if edits use local trees. The tree may lack items that were
            added after it was built.
        similarity: a function that takes ascending rows of the edit, and returns the similarities
            among those rows, renumbered from 0. None if the collection is a bare tree, which is a
            tree without features.
        has_pair_scores: whether the similarities were given pair by pair. A 0 then means that the
            pair has no score.
    """

    tree: Tree | None
    similarity: Callable[[Rows], Similarity] | None
    has_pair_scores: bool = False

    def among(self, rows: Rows) -> Similarity:
        """Return the similarities among the given ascending rows."""
        similarity = self._read(rows)
        return (
            similarity.without_unused_columns() if isinstance(similarity, Vectors) else similarity
        )

    def matrix(self, rows: Rows) -> Floats:
        """Return the similarities among a few rows as a dense matrix that the caller may modify."""
        similarity = self._read(rows)
        if type(similarity) is not Vectors or isinstance(data := similarity.data, np.ndarray):
            return similarity.matrix()
        m, entries = len(rows), len(data.indices)
        if m * entries > _MAX_DENSE_CELLS or data.shape[1] > _MAX_DENSE_WIDTH:
            return similarity.without_unused_columns().matrix()
        # Renumber the columns in use without sorting them: each column takes the index of one of
        # its stored entries as its new number.
        new_column = np.empty(data.shape[1], np.int32)
        new_column[data.indices] = np.arange(entries)
        row_of_entry = np.arange(m).repeat(data.indptr[1:] - data.indptr[:-1])
        dense = np.zeros((m, entries))
        dense[row_of_entry, new_column.take(data.indices)] = data.data
        return dense @ dense.T

    def local_tree(self, rows: Rows) -> tuple[Tree, Ints]:
        """Build the average-linkage tree of just these rows. Return it with their positions."""
        tree = Tree.from_linkage(average_linkage(self.among(rows)))
        return tree, tree.position

    def tree_for(self, rows: Rows) -> tuple[Tree | GraftedTree, Ints]:
        """Return a tree that holds all the rows, and their positions in that tree.

        The first choice is the global tree. The second is the global tree with the missing rows
        grafted on, and the last is a local tree.
        """
        if self.tree is not None and (positions := self.tree.locate(rows)) is not None:
            return self.tree, positions
        # Grafting compares new items with a sample of the others. That tells nothing with pair
        # scores, because most pairs have no score, and their local tree is quick to build anyway.
        if self.tree is None or self.has_pair_scores:
            return self.local_tree(rows)
        return graft_new_items(self.tree, rows, self.among) or self.local_tree(rows)

    def tree_for_both(self, a: Rows, b: Rows) -> tuple[Tree | GraftedTree, Ints, Ints]:
        """Return a tree that holds two clusters, and the positions of each cluster's rows."""
        if self.tree is not None:
            positions_a, positions_b = self.tree.locate(a), self.tree.locate(b)
            if positions_a is not None and positions_b is not None:
                return self.tree, positions_a, positions_b
        rows = np.union1d(a, b)
        tree, positions = self.tree_for(rows)
        return tree, positions[rows.searchsorted(a)], positions[rows.searchsorted(b)]

    def _read(self, rows: Rows) -> Similarity:
        if self.similarity is None:
            raise ValueError("this edit needs the items' similarities, but there is only a tree")
        return self.similarity(rows)
