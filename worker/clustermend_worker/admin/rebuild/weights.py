"""`rebuild --learn`: learning weights for a collection's fields and terms from its decisions."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy import sparse

from clustermend.data.arrays import Ints
from clustermend.data.similarity import Matrix, prepare
from clustermend.decisions import Statement
from clustermend.learning.weights import Learnt, learn_weights, weighted_sum
from clustermend_worker.admin.progress import StageProgress
from clustermend_worker.admin.rebuild.swap import FeatureSwap, sync_lease, with_features
from clustermend_worker.admin.rebuild.tree import stored_labels
from clustermend_worker.engine.read.added_items import compared_text
from clustermend_worker.errors import UserError
from clustermend_worker.features.text import TextEmbedder
from clustermend_worker.features.trees import Builder
from clustermend_worker.settings import Settings
from clustermend_worker.store.blobs import read_blob
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.decisions import read_all_decisions
from clustermend_worker.store.features import read_features, to_items, vectors_of
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import Item, Manifest

# The report covers only the commonest words in a sample of the records, which keeps it cheap.
_SAMPLED_RECORDS = 5000
_REPORTED_WORDS = 1000

_MIN_SAME_TEXT_COSINE = 0.9999  # Two vectors that are this close differ only by rounding.


class LearntWeights(NamedTuple):
    """The outcome of learning, for the command's report.

    Attributes:
        fields, words: the factor by which the weight of each field, and of some common words, has
            changed. Both are empty if the new weights were no better.
    """

    learnt: Learnt
    fields: dict[str, float]
    words: dict[str, float]


def relearn_weights(settings: Settings, builder: Builder, progress: StageProgress) -> LearntWeights:
    """Learn new weights. If they are better, switch to them and to a tree built with them."""
    with Redis(settings) as redis, sync_lease(settings):
        head = read_head(redis)
        head.require_editable()
        manifest = head.manifest
        if manifest.features != "text" or manifest.embed:
            raise UserError(
                f"collection {head.collection} has no terms to weigh: "
                "--learn is for one that was loaded with --text, and without --embed"
            )
        if not head.count("items"):
            raise UserError(f"collection {head.collection} has no items")

        # 1. Read the embedder, the items and the decisions.
        old = TextEmbedder.from_bytes(bytes(read_blob(redis, head.keys.embedder, "state")))
        by_row, similarity = read_features(redis, head, lambda s: progress("Reading features", s))
        items = [*by_row.values()]
        rows = np.array([*by_row])
        decisions = _new_decisions(redis, head, items)

        # 2. Learn weights, and test them on decisions that are held out.
        progress("Learning", 0)

        def fields_of(indexes: Ints) -> list[Matrix]:
            return _vectors_by_field(manifest, old, [items[index] for index in indexes.tolist()])

        labels = stored_labels(redis, head.keys, rows)[rows]
        learnt = learn_weights(similarity.data, labels, [*decisions.values()], fields_of)
        if not learnt.is_better:
            return LearntWeights(learnt, {}, {})

        # 3. Replace every item's vector.
        new = old.reweighed(learnt.terms, learnt.fields)
        names = manifest.text_columns if len(old.fields) > 1 else ()
        fields = dict(zip(names, learnt.fields.tolist(), strict=False))
        report = LearntWeights(learnt, fields, _word_factors(items, old, new))
        by_row.clear()  # The swap reads the items again, so free their memory first.
        items.clear()
        _WeightSwap(redis, head, old, new, learnt, max(decisions), builder).run(progress)
        return report


class _WeightSwap(FeatureSwap):
    """A feature swap that multiplies every item's vector by the learnt factors."""

    def __init__(
        self,
        redis: Redis,
        head: Head,
        old: TextEmbedder,
        new: TextEmbedder,
        learnt: Learnt,
        learnt_to: int,
        builder: Builder,
    ) -> None:
        manifest = replace(head.manifest, learnt_to=learnt_to)
        super().__init__(redis, head, manifest, new.to_bytes(), builder)
        self._old = old
        self._factors = learnt.terms, learnt.fields

    def _convert_all(self, items: dict[int, Item]) -> dict[int, Item]:
        return self._convert(items)

    def _convert(self, items: dict[int, Item], *, is_for_undo: bool = False) -> dict[int, Item]:
        if not items:
            return {}
        fields = _vectors_by_field(self._manifest, self._old, [*items.values()])
        vectors = to_items(
            prepare(weighted_sum(fields, *self._factors)).data, self._manifest.precision
        )
        return {
            row: replace(with_features(item, new, item.fields), text=item.text)
            for (row, item), new in zip(items.items(), vectors, strict=True)
        }


def _vectors_by_field(
    manifest: Manifest, embedder: TextEmbedder, items: list[Item]
) -> list[Matrix]:
    """Return a matrix for each field, which together add up to the items' vectors.

    With one field that is the stored matrix. With several, the records are embedded again.
    """
    stored = vectors_of(manifest, items)
    if len(embedder.fields) == 1:
        return [stored]
    fields = embedder.by_field([compared_text(manifest, item.record()) for item in items])
    # An item's text may have been given apart from its fields, or have been cut to their limits.
    # Its fields then do not give its vector, so the stored vector is shared equally among them.
    is_same = (prepare(sum(fields)).data * stored).sum(axis=1) > _MIN_SAME_TEXT_COSINE
    is_same &= [not item.record().keys().isdisjoint(manifest.text_columns) for item in items]
    keep = sparse.diags_array(is_same * 1.0)
    share = sparse.diags_array(~is_same / len(fields))
    return [keep @ field + share @ stored for field in fields]


def _new_decisions(redis: Redis, head: Head, items: list[Item]) -> dict[int, Statement[int]]:
    """Return the decisions that the current weights have not learnt from, by ascending number.

    Each statement names items by their index in `items`, and leaves out any that are not there.
    """
    index_of = {item.id: index for index, item in enumerate(items)}
    learnt_to = head.manifest.learnt_to
    statements = {}
    for number, decision in sorted(read_all_decisions(redis, head.keys).items()):
        statement = decision.statement
        known = statement.without({item for item in statement.members() if item not in index_of})
        if known and (learnt_to is None or number > learnt_to):
            statements[number] = known.renamed(index_of.__getitem__)
    return statements


def _word_factors(items: list[Item], old: TextEmbedder, new: TextEmbedder) -> dict[str, float]:
    """Return the factor by which the weight of each common word has changed."""
    sample = items[:: len(items) // _SAMPLED_RECORDS + 1]
    counts = Counter(word for item in sample for word in item.words())
    words = [word for word, _ in counts.most_common(_REPORTED_WORDS)]
    before, after = (np.sqrt(embedder.embed(words).power(2).sum(axis=1)) for embedder in (old, new))
    return {
        word: float(new_norm / old_norm)
        for word, old_norm, new_norm in zip(words, before, after, strict=True)
        if old_norm
    }
