"""What a `Clustering` knows of its items: their features, and all that is derived from those."""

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
    extended,
    prepare,
)
from clustermend.learning.weighing import Learnt, learn_weights, reweighed
from clustermend.library.partition import Partition
from clustermend.library.placement import Locator
from clustermend.models.evidence import Evidence
from clustermend.options import TreeKind
from clustermend.placement.rule import Rule, is_outgrown
from clustermend.trees.builders import build
from clustermend.trees.cluster_heights import Level
from clustermend.trees.tree import Tree, checked_linkage

_TREE_ARRAYS = "order", "start", "size", "height"


class LibraryFeatures:
    """`locator` is None if there is only a tree. `kind` is the tree's: "own" if it was given."""

    evidence: Evidence
    locator: Locator | None
    _rule: tuple[float, float, int] | None  # With the number of items that it was learnt on.

    def __init__(
        self,
        partition: Partition,
        measure: str,
        kind: str,
        similarity: Similarity | None,
        tree: Tree | None,
    ) -> None:
        self._partition, self._measure, self._kind = partition, measure, kind
        self._terms: Floats | None = None  # The factors that have been learnt,
        self._fields: Floats | None = None
        self._learnt_to = 0  # from the decisions up to this one.
        self._use(similarity, tree)

    @classmethod
    def of(cls, partition: Partition, data: Any, measure: str, tree: Any) -> Self:
        """Check the data and the choice of tree, and build the tree if there is one to build."""
        similarity, items = None if data is None else prepare(data, measure), len(partition)
        if similarity is not None and len(similarity) != items:
            raise ValueError(f"data has {len(similarity)} rows but there are {items} labels")
        if not isinstance(tree, str):
            given = Tree.from_linkage(checked_linkage(tree, items))
            given.set_level(partition.slot_of_row)
            return cls(partition, measure, "own", similarity, given)
        if tree not in get_args(TreeKind):
            raise ValueError(
                f"tree must be global, robust, local or a linkage matrix, not {tree!r}"
            )
        if similarity is None:
            raise ValueError(f"a {tree} tree is built from data: give data, or a linkage matrix")
        return cls(partition, measure, tree, similarity, _built(similarity, tree, partition))

    def extend(self, rows: Any) -> Similarity:
        """The features with those of more rows. They are not in use until `take`."""
        if self.locator is None:
            raise ValueError("a clustering that has only a tree cannot take new rows")
        return extended(self.locator.similarity, rows, self._measure, self._terms)

    def take(self, similarity: Similarity) -> Locator:
        assert self.locator is not None
        self.locator.similarity = similarity
        self.evidence = replace(self.evidence, similarity=similarity.take)
        return self.locator

    def placing_rule(self, threshold: float | None) -> Rule:
        assert self.locator is not None
        if self._rule is None or is_outgrown(self._rule[2], len(self._partition)):
            self._rule = *self.locator.learn(self._measure), len(self._partition)
        return Rule(self._rule[0], self._rule[1] if threshold is None else float(threshold))

    def learn(self, fields: Sequence[Any] | None) -> Learnt:
        if self.locator is None or self._measure != "cosine":
            raise ValueError("only vectors that are compared by cosine have weights to learn")
        partition, vectors = self._partition, self.locator.similarity.data
        parts = [vectors] if fields is None else self._as_weighed(fields, vectors)
        new = [said for n, said in sorted(partition.decisions.items()) if n > self._learnt_to]

        def fields_of(rows: Ints) -> list[Matrix]:
            return [part[rows] for part in parts]

        learnt = learn_weights(vectors, partition.slot_of_row, new, fields_of)
        if learnt.is_better:
            similarity, tree = prepare(reweighed(parts, learnt.terms, learnt.fields)), None
            if self._kind != "own":
                tree = _built(similarity, self._kind, partition)
            self._use(similarity, tree or self.evidence.tree)
            self._terms = learnt.terms * (1 if self._terms is None else self._terms)
            if fields is not None:
                self._fields = learnt.fields * (1 if self._fields is None else self._fields)
            self._learnt_to = max(partition.decisions)
        return learnt

    def saved(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What `restored` takes: facts for JSON, and arrays."""
        facts = {"similarity": self._measure, "tree": self._kind, "rule": self._rule}
        arrays: dict[str, Any] = {"terms": self._terms, "fields": self._fields}
        if (tree := self.evidence.tree) is not None:
            arrays |= {name: getattr(tree, name) for name in _TREE_ARRAYS}
        if self.locator is not None:
            features = self.locator.similarity
            arrays["vectors" if isinstance(features, Vectors) else "scores"] = features.data
        return facts | {"level": tree and tree.level, "learnt_to": self._learnt_to}, arrays

    @classmethod
    def restored(
        cls, partition: Partition, facts: Mapping[str, Any], arrays: Mapping[str, Any]
    ) -> Self:
        measure, tree = facts["similarity"], None
        similarity: Similarity | None = Scores(arrays["scores"]) if "scores" in arrays else None
        if "vectors" in arrays:
            similarity = as_vectors(arrays["vectors"], measure)
        if "order" in arrays:
            tree = Tree(*map(arrays.__getitem__, _TREE_ARRAYS))
            tree.level = facts["level"] and Level(*facts["level"])
        self = cls(partition, measure, facts["tree"], similarity, tree)
        self._terms, self._fields = arrays.get("terms"), arrays.get("fields")
        self._rule, self._learnt_to = facts["rule"], facts["learnt_to"]
        return self

    def _use(self, similarity: Similarity | None, tree: Tree | None) -> None:
        read = None if similarity is None else similarity.take
        self.evidence = Evidence(tree, read, isinstance(similarity, Scores))
        self.locator = None if similarity is None else Locator(similarity, self._partition)
        self._rule = None

    def _as_weighed(self, fields: Sequence[Any], vectors: Matrix) -> list[Matrix]:
        parts = [prepare(field, "dot").data for field in fields]
        known = np.ones(len(parts)) if self._fields is None else self._fields
        if len(parts) != len(known) or {part.shape for part in parts} != {vectors.shape}:
            raise ValueError(f"fields must be {len(known) or 'some'} matrices of {vectors.shape}")
        parts = parts if isinstance(vectors, np.ndarray) else [*map(sparse.csr_array, parts)]
        terms = np.ones(vectors.shape[1]) if self._terms is None else self._terms
        return [reweighed([part], terms, known[[n]]) for n, part in enumerate(parts)]


def _built(similarity: Similarity, kind: str, partition: Partition) -> Tree | None:
    if kind == "local":
        return None
    (tree := Tree.from_linkage(build(similarity, kind))).set_level(partition.slot_of_row)
    return tree
