"""The features of a `Clustering`'s items, and everything that is derived from them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, get_args

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints
from clustermend.data.similarity import (
    Matrix,
    Scores,
    Similarity,
    Vectors,
    as_vectors,
    prepare,
    with_new_items,
)
from clustermend.learning.weights import Learnt, learn_weights, weighted_sum
from clustermend.library.partition import Partition
from clustermend.library.placement import CandidateFinder
from clustermend.models.evidence import Evidence
from clustermend.options import TreeKind
from clustermend.placement.rule import Rule, is_outgrown
from clustermend.trees.builders import build
from clustermend.trees.cluster_heights import ClusterHeights
from clustermend.trees.tree import Tree, checked_linkage

_TREE_ARRAYS = "order", "start", "size", "height"


class LibraryFeatures:
    """The items' similarities, with the global tree, the placement rule and the learnt weights.

    Args:
        measure: the name of the similarity, such as "cosine".
        tree_kind: "global", "robust" or "local", or "own" for a tree that the caller supplied.

    Attributes:
        evidence: the tree and the similarities, as the models read them.
        finder: the neighbour search, or None if the clustering has only a tree.
    """

    evidence: Evidence
    finder: CandidateFinder | None
    # The placement rule's weight and threshold, and the number of items that it was learnt on.
    _rule: tuple[float, float, int] | None

    def __init__(
        self,
        partition: Partition,
        measure: str,
        tree_kind: str,
        similarity: Similarity | None,
        tree: Tree | None,
    ) -> None:
        self._partition = partition
        self._measure = measure
        self._tree_kind = tree_kind
        # These are the factors learnt so far, and the newest decision that they were learnt from.
        self._term_factors: Floats | None = None
        self._field_factors: Floats | None = None
        self._learnt_to = 0
        self._reset(similarity, tree)

    @classmethod
    def of(cls, partition: Partition, data: Any, measure: str, tree: Any) -> Self:
        """Validate the arguments of `Clustering`, and build the global tree if one is needed."""
        similarity = None if data is None else prepare(data, measure)
        items = len(partition)
        if similarity is not None and len(similarity) != items:
            raise ValueError(f"data has {len(similarity)} rows but there are {items} labels")
        if not isinstance(tree, str):
            given = Tree.from_linkage(checked_linkage(tree, items))
            given.set_cluster_heights(partition.slot_of_row)
            return cls(partition, measure, "own", similarity, given)
        if tree not in get_args(TreeKind):
            raise ValueError(
                f"tree must be global, robust, local or a linkage matrix, not {tree!r}"
            )
        if similarity is None:
            raise ValueError(f"a {tree} tree is built from data: give data, or a linkage matrix")
        return cls(partition, measure, tree, similarity, _build_tree(similarity, tree, partition))

    def with_rows(self, rows: Any) -> Similarity:
        """Validate new rows, and return the similarities with those rows appended.

        Nothing changes until the result is passed to `adopt`, so a bad call leaves no trace.
        """
        if self.finder is None:
            raise ValueError("a clustering that has only a tree cannot take new rows")
        return with_new_items(self.finder.similarity, rows, self._measure, self._term_factors)

    def adopt(self, similarity: Similarity) -> CandidateFinder:
        """Start using the result of `with_rows`, and return the neighbour search over it."""
        assert self.finder is not None
        self.finder.similarity = similarity
        self.evidence = replace(self.evidence, similarity=similarity.take)
        return self.finder

    def placement_rule(self, threshold: float | None) -> Rule:
        """Return the placement rule, learning it if needed. `threshold` overrides the rule's."""
        assert self.finder is not None
        if self._rule is None or is_outgrown(self._rule[2], len(self._partition)):
            self._rule = *self.finder.learn(self._measure), len(self._partition)
        weight, learnt_threshold, _ = self._rule
        return Rule(weight, learnt_threshold if threshold is None else float(threshold))

    def learn(self, fields: Sequence[Any] | None) -> Learnt:
        """Learn weights from new decisions. If they are better, rebuild the features and tree."""
        if self.finder is None or self._measure != "cosine":
            raise ValueError("only vectors that are compared by cosine have weights to learn")
        partition = self._partition
        vectors = self.finder.similarity.data
        parts = [vectors] if fields is None else self._weighted_fields(fields, vectors)
        decisions = sorted(partition.decisions.items())
        new_decisions = [statement for number, statement in decisions if number > self._learnt_to]

        def fields_of(rows: Ints) -> list[Matrix]:
            return [part[rows] for part in parts]

        learnt = learn_weights(vectors, partition.slot_of_row, new_decisions, fields_of)
        if learnt.is_better:
            similarity = prepare(weighted_sum(parts, learnt.terms, learnt.fields))
            tree = None
            if self._tree_kind != "own":
                tree = _build_tree(similarity, self._tree_kind, partition)
            self._reset(similarity, tree or self.evidence.tree)
            self._term_factors = learnt.terms * (
                1 if self._term_factors is None else self._term_factors
            )
            if fields is not None:
                self._field_factors = learnt.fields * (
                    1 if self._field_factors is None else self._field_factors
                )
            self._learnt_to = max(partition.decisions)
        return learnt

    def saved(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the features as JSON values and arrays, for `restored`."""
        facts = {"similarity": self._measure, "tree": self._tree_kind, "rule": self._rule}
        arrays: dict[str, Any] = {"terms": self._term_factors, "fields": self._field_factors}
        if (tree := self.evidence.tree) is not None:
            arrays |= {name: getattr(tree, name) for name in _TREE_ARRAYS}
        if self.finder is not None:
            features = self.finder.similarity
            arrays["vectors" if isinstance(features, Vectors) else "scores"] = features.data
        return facts | {
            "level": tree and tree.cluster_heights,
            "learnt_to": self._learnt_to,
        }, arrays

    @classmethod
    def restored(
        cls, partition: Partition, facts: Mapping[str, Any], arrays: Mapping[str, Any]
    ) -> Self:
        """Rebuild the features from what `saved` returned."""
        measure = facts["similarity"]
        similarity: Similarity | None = Scores(arrays["scores"]) if "scores" in arrays else None
        if "vectors" in arrays:
            similarity = as_vectors(arrays["vectors"], measure)
        tree = None
        if "order" in arrays:
            tree = Tree(*(arrays[name] for name in _TREE_ARRAYS))
            tree.cluster_heights = facts["level"] and ClusterHeights(*facts["level"])
        self = cls(partition, measure, facts["tree"], similarity, tree)
        self._term_factors = arrays.get("terms")
        self._field_factors = arrays.get("fields")
        self._rule = facts["rule"]
        self._learnt_to = facts["learnt_to"]
        return self

    def _reset(self, similarity: Similarity | None, tree: Tree | None) -> None:
        """Replace the similarities and the tree, and drop the index and rule made from the old."""
        read = None if similarity is None else similarity.take
        self.evidence = Evidence(tree, read, isinstance(similarity, Scores))
        self.finder = None if similarity is None else CandidateFinder(similarity, self._partition)
        self._rule = None

    def _weighted_fields(self, fields: Sequence[Any], vectors: Matrix) -> list[Matrix]:
        """Validate the caller's field matrices, and apply the factors learnt so far to them."""
        parts = [prepare(field, "dot").data for field in fields]
        field_factors = np.ones(len(parts)) if self._field_factors is None else self._field_factors
        if len(parts) != len(field_factors) or {part.shape for part in parts} != {vectors.shape}:
            count = len(field_factors) or "some"
            raise ValueError(f"fields must be {count} matrices of {vectors.shape}")
        if not isinstance(vectors, np.ndarray):
            parts = [*map(sparse.csr_array, parts)]
        terms = np.ones(vectors.shape[1]) if self._term_factors is None else self._term_factors
        return [weighted_sum([part], terms, field_factors[[n]]) for n, part in enumerate(parts)]


def _build_tree(similarity: Similarity, tree_kind: str, partition: Partition) -> Tree | None:
    """Build the global tree of the given kind. Return None if edits use local trees."""
    if tree_kind == "local":
        return None
    tree = Tree.from_linkage(build(similarity, tree_kind))
    tree.set_cluster_heights(partition.slot_of_row)
    return tree
