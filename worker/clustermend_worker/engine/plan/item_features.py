"""The record and the features of an added item, made the way that the collection's were."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy import sparse

from clustermend.data.magnitude import first_bad_number, magnitude_limit
from clustermend.data.similarity import Matrix, prepare
from clustermend_worker.engine.plan.types import Refusal
from clustermend_worker.engine.read.view import View
from clustermend_worker.features.records import (
    as_field,
    kept_fields,
    pack_record,
    with_breaks,
    without_breaks,
)
from clustermend_worker.formatting import quoted, some_of
from clustermend_worker.store.arrays import ROW
from clustermend_worker.store.features import to_items
from clustermend_worker.store.layout import Item, Manifest
from clustermend_worker.wire.events import Add

_NEEDED = {"text": "`text`, or `fields`", "vectors": "`vector`", "pairs": "`pairs`"}


class PreparedItem(NamedTuple):
    """An item as it is to be stored, its features as a matrix of one row, and a note on them."""

    item: Item
    matrix: Matrix = None
    note: str | None = None


def prepare_item(view: View, event: Add, known: Item | None) -> PreparedItem | Refusal:
    """A known item keeps its fields if the event has only features, and the other way round."""
    manifest, record = view.collection.manifest, _record(event)
    matrix, note = None, None
    if manifest.features == "none":
        return _wrong("the collection was loaded as a bare tree, which cannot take new items")
    if manifest.features == "text" and (text := text_of(manifest, event)) is not None:
        matrix = view.collection.embedded(text)
    elif manifest.features == "vectors" and event.vector:
        matrix = _vector(manifest, event.vector)
    elif manifest.features == "pairs" and event.pairs is not None:
        matrix, note = _scores(view, str(event.item), event.pairs)
    elif known is not None and record and manifest.features == "vectors":
        return PreparedItem(replace(known, text=None, fields=pack_record(record)))
    else:
        columns = f" with any of {some_of(manifest.text_columns)}" * bool(manifest.text_columns)
        needed = _NEEDED[manifest.features] + columns
        return _wrong(
            f"the collection was loaded with {manifest.features}, so `add` needs {needed}"
        )
    if isinstance(matrix, Refusal):
        return matrix
    item = next(to_items(matrix, manifest.precision))
    if known is not None and not event.fields:
        replaced = {*manifest.text_columns, "text"} if event.text is not None else set()
        record |= {name: text for name, text in known.record().items() if name not in replaced}
    item.fields = pack_record(record)
    return PreparedItem(item, matrix, note)


def text_of(manifest: Manifest, event: Add) -> str | None:
    """The text to compare, unless the event has none."""
    fields = {name: as_field(value) for name, value in (event.fields or {}).items()}
    if not fields or (manifest.text_columns and fields.keys().isdisjoint(manifest.text_columns)):
        return event.text or (None if fields else event.text)
    divided = compared_text(manifest, fields)
    return event.text if event.text and event.text != without_breaks(divided) else divided


def compared_text(manifest: Manifest, record: Mapping[str, str]) -> str:
    """That of the text columns; or without those, of the field `text`, or else of all."""
    if not record.keys().isdisjoint(manifest.text_columns):
        return with_breaks([record.get(name, "") for name in manifest.text_columns])
    return record["text"] if "text" in record else " ".join(filter(None, record.values()))


def _record(event: Add) -> dict[str, str]:
    fields = {name: as_field(value) for name, value in (event.fields or {}).items()}
    if event.text is not None and not fields:
        fields = {"text": event.text}
    return kept_fields(list(fields), list(fields.values()))


def _vector(manifest: Manifest, vector: list[float]) -> Matrix | Refusal:
    if len(vector) != manifest.dimensions:
        return _wrong(f"the vector has {len(vector)} numbers, not {manifest.dimensions}")
    numbers = np.array([vector])
    limit = magnitude_limit(manifest.measure, manifest.dimensions, manifest.precision)
    if bad := first_bad_number(numbers, limit):
        return _wrong(f"the vector holds {bad}")
    matrix = prepare(numbers.astype(manifest.precision), manifest.measure).data
    return sparse.csr_array(matrix) if manifest.sparse else matrix


def _scores(view: View, item: str, pairs: dict[str, float]) -> tuple[Matrix | Refusal, str | None]:
    others = [other for other in pairs if other != item]
    owners = dict(zip(others, view.owners.entries.get_all(others), strict=True))
    note = None
    if unknown := [quoted(other) for other in others if owners[other] is None]:
        note = f"scores with unknown items are left out: {some_of(unknown)}"
    holders = view.holders([other for other in others if owners[other] is not None])
    assert not isinstance(holders, Refusal)
    score_of_row: dict[int, float] = {}
    for cluster, rows in holders:
        name_of = dict(zip(cluster.row_list(), cluster.items, strict=True))
        score_of_row |= {row: pairs[name_of[row]] for row in rows}
    rows = sorted(score_of_row)
    scores = np.array([score_of_row[row] for row in rows], np.float64)
    if bad := first_bad_number(scores[None]):
        return _wrong(f"a score is {bad}"), None
    shape = (1, max(rows, default=0) + 1)
    return sparse.csr_array((scores, np.array(rows, ROW), [0, len(rows)]), shape=shape), note


def _wrong(message: str) -> Refusal:
    return Refusal("rejected", "wrong_features", message)
