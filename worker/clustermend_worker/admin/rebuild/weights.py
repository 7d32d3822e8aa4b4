"""`rebuild --learn`: new weights for a collection's fields and terms, from its decisions."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy import sparse

from clustermend.data.arrays import Ints
from clustermend.data.similarity import Matrix, prepare
from clustermend.decisions import Statement
from clustermend.learning.weighing import Learnt, learn_weights, reweighed
from clustermend_worker.admin.progress import StageProgress
from clustermend_worker.admin.rebuild.swap import FeatureSwap, sole_writer, with_features
from clustermend_worker.admin.rebuild.tree import stored_labels
from clustermend_worker.engine.plan.item_features import compared_text
from clustermend_worker.errors import UserError
from clustermend_worker.features.text import TextEmbedder
from clustermend_worker.features.trees import Builder
from clustermend_worker.settings import Settings
from clustermend_worker.store.blobs import read_blob
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.features import read_features, to_items, vectors_of
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import Item, Manifest, unpack_decision

_RECORDS, _COMMON_WORDS = 5000, 1000  # The report is on the commonest words of so many records.


class LearntWeights(NamedTuple):
    """What was learnt, with the factor of each field and of some common words."""

    learnt: Learnt
    fields: dict[str, float]
    words: dict[str, float]


def relearn(settings: Settings, builder: Builder, progress: StageProgress) -> LearntWeights:
    """If the new weights are better, switch to them, and to a tree built with them."""
    with Redis(settings) as redis, sole_writer(settings):
        (head := read_head(redis)).require_editable()
        if (manifest := head.manifest).features != "text" or manifest.embed:
            raise UserError(
                f"collection {head.collection} has no terms to weigh: "
                "--learn is for one that was loaded with --text, and without --embed"
            )
        if not head.count("items"):
            raise UserError(f"collection {head.collection} has no items")
        old = TextEmbedder.from_bytes(bytes(read_blob(redis, head.keys.embedder, "state")))
        by_row, similarity = read_features(redis, head, lambda s: progress("Reading features", s))
        items, rows = [*by_row.values()], np.array([*by_row])
        decisions = _new_decisions(redis, head, items)
        progress("Learning", 0)

        def fields_of(some: Ints) -> list[Matrix]:
            return _fields(manifest, old, [items[at] for at in some.tolist()])

        labels = stored_labels(redis, head.keys, rows)[rows]
        learnt = learn_weights(similarity.data, labels, [*decisions.values()], fields_of)
        if not learnt.is_better:
            return LearntWeights(learnt, {}, {})
        new = old.reweighed(learnt.terms, learnt.fields)
        names = manifest.text_columns if len(old.fields) > 1 else ()
        fields = dict(zip(names, learnt.fields.tolist(), strict=False))
        lesson = LearntWeights(learnt, fields, _word_factors(items, old, new))
        by_row.clear()
        items.clear()
        _Reweighing(redis, head, old, new, learnt, max(decisions), builder).run(progress)
        return lesson


class _Reweighing(FeatureSwap):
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
        self._old, self._factors = old, (learnt.terms, learnt.fields)

    def _first(self, items: dict[int, Item]) -> dict[int, Item]:
        return self._made_over(items)

    def _made_over(self, items: dict[int, Item], *, is_shelved: bool = False) -> dict[int, Item]:
        if not items:
            return {}
        fields = _fields(self._manifest, self._old, [*items.values()])
        vectors = to_items(
            prepare(reweighed(fields, *self._factors)).data, self._manifest.precision
        )
        each = zip(items.items(), vectors, strict=True)
        return {
            row: replace(with_features(item, new, item.fields), text=item.text)
            for (row, item), new in each
        }


def _fields(manifest: Manifest, embedder: TextEmbedder, items: list[Item]) -> list[Matrix]:
    """Matrices that add up to the items' vectors. A record is embedded again only if it must be."""
    stored = vectors_of(manifest, items)
    if len(embedder.fields) == 1:
        return [stored]
    fields = embedder.by_field([compared_text(manifest, item.record()) for item in items])
    # An item's text may have been given apart from its fields, or have been cut to their limits.
    is_same = (prepare(sum(fields)).data * stored).sum(axis=1) > 0.9999
    is_same &= [not item.record().keys().isdisjoint(manifest.text_columns) for item in items]
    keep, share = sparse.diags_array(is_same * 1.0), sparse.diags_array(~is_same / len(fields))
    return [keep @ field + share @ stored for field in fields]


def _new_decisions(redis: Redis, head: Head, items: list[Item]) -> dict[int, Statement[int]]:
    """By ascending number, and about places among the items."""
    place, since, found = (
        {item.id: at for at, item in enumerate(items)},
        head.manifest.learnt_to,
        {},
    )
    for _, value in redis.scan(head.keys.decisions):
        said = (decision := unpack_decision(value)).statement
        known = said.without({item for item in said.members() if item not in place})
        if known and (since is None or decision.number > since):
            found[decision.number] = known.renamed(place.__getitem__)
    return dict(sorted(found.items()))


def _word_factors(items: list[Item], old: TextEmbedder, new: TextEmbedder) -> dict[str, float]:
    counts = Counter(word for item in items[:: len(items) // _RECORDS + 1] for word in item.words())
    words = [word for word, _ in counts.most_common(_COMMON_WORDS)]
    before, after = (np.sqrt(embedder.embed(words).power(2).sum(axis=1)) for embedder in (old, new))
    return {w: float(b / a) for w, a, b in zip(words, before, after, strict=True) if a}
