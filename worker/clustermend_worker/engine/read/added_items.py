"""Turning an `add` event into an item, with features made the same way as the collection's were."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy import sparse

from clustermend.data.magnitude import first_bad_number, magnitude_limit
from clustermend.data.similarity import Matrix, prepare
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.features.records import (
    as_field,
    flatten_fields,
    join_fields,
    limit_fields,
    pack_record,
)
from clustermend_worker.formatting import quoted, short_list
from clustermend_worker.settings import Settings
from clustermend_worker.store.arrays import ROW
from clustermend_worker.store.features import to_items
from clustermend_worker.store.layout import Item, Manifest
from clustermend_worker.wire.events import Add

_NEEDED_FIELDS = {"text": "`text`, or `fields`", "vectors": "`vector`", "pairs": "`pairs`"}


class WrongFeatures(Exception):
    """An event's features are missing, or do not suit the collection. The message is for users."""


class PreparedItem(NamedTuple):
    """An item that is ready to be stored.

    Attributes:
        matrix: its features as a matrix of one row, or None if it keeps the features that it had.
        note: a remark on its features, for the event's result.
    """

    item: Item
    matrix: Matrix = None
    note: str | None = None


def asks_for_placement(settings: Settings, event: Add, *, is_known: bool) -> bool:
    """Return whether an add leaves the choice of its item's cluster to us.

    An item that is already in the collection is placed again only if the event says so.
    """
    if event.cluster is not None or event.beside is not None:
        return False
    if event.place is None:
        return settings.place_new_items and not is_known
    return event.place


def prepare_item(reader: Reader, event: Add, known: Item | None) -> PreparedItem:
    """Return the item that an add describes, or raise WrongFeatures.

    `known` is the stored item, if the add updates one. It keeps its fields if the event has only
    features, and keeps its vector if the event has only fields.
    """
    manifest, record = reader.collection.manifest, _record_of(event)
    note = None
    if manifest.features == "text" and (text := text_of(manifest, event)) is not None:
        matrix = reader.collection.embedded(text)
    elif manifest.features == "vectors" and event.vector:
        matrix = _vector_matrix(manifest, event.vector)
    elif manifest.features == "pairs" and event.pairs is not None:
        matrix, note = _score_matrix(reader, str(event.item), event.pairs)
    elif manifest.features == "vectors" and known is not None and record:
        return PreparedItem(replace(known, text=None, fields=pack_record(record)))
    else:
        raise WrongFeatures(_what_is_missing(manifest))
    if known is not None and not event.fields:
        replaced = {*manifest.text_columns, "text"} if event.text is not None else set()
        record |= {name: text for name, text in known.record().items() if name not in replaced}
    features = next(to_items(matrix, manifest.precision))
    return PreparedItem(replace(features, fields=pack_record(record)), matrix, note)


def text_of(manifest: Manifest, event: Add) -> str | None:
    """Return the text to compare an added item by, or None if the event has none."""
    fields = _fields_of(event)
    if not fields:
        return event.text
    if manifest.text_columns and fields.keys().isdisjoint(manifest.text_columns):
        return event.text or None
    # The text made from the fields marks where each field ends. It is used unless the event has a
    # text of its own that says something else.
    from_fields = compared_text(manifest, fields)
    return event.text if event.text and event.text != flatten_fields(from_fields) else from_fields


def compared_text(manifest: Manifest, record: Mapping[str, str]) -> str:
    """Return the text to compare a record by.

    That is its text columns. If it has none of those, it is its field `text`, or else all fields.
    """
    if not record.keys().isdisjoint(manifest.text_columns):
        return join_fields([record.get(name, "") for name in manifest.text_columns])
    return record["text"] if "text" in record else " ".join(filter(None, record.values()))


def _fields_of(event: Add) -> dict[str, str]:
    return {name: as_field(value) for name, value in (event.fields or {}).items()}


def _record_of(event: Add) -> dict[str, str]:
    fields = _fields_of(event)
    if event.text is not None and not fields:
        fields = {"text": event.text}
    return limit_fields(list(fields), list(fields.values()))


def _what_is_missing(manifest: Manifest) -> str:
    if manifest.features == "none":
        return "the collection was loaded as a bare tree, which cannot take new items"
    needed = _NEEDED_FIELDS[manifest.features]
    if manifest.text_columns:
        needed += f" with any of {short_list(manifest.text_columns)}"
    return f"the collection was loaded with {manifest.features}, so `add` needs {needed}"


def _vector_matrix(manifest: Manifest, vector: list[float]) -> Matrix:
    if len(vector) != manifest.dimensions:
        raise WrongFeatures(f"the vector has {len(vector)} numbers, not {manifest.dimensions}")
    numbers = np.array([vector])
    limit = magnitude_limit(manifest.measure, manifest.dimensions, manifest.precision)
    if bad := first_bad_number(numbers, limit):
        raise WrongFeatures(f"the vector holds {bad}")
    matrix = prepare(numbers.astype(manifest.precision), manifest.measure).data
    return sparse.csr_array(matrix) if manifest.sparse else matrix


def _score_matrix(reader: Reader, item: str, pairs: dict[str, float]) -> tuple[Matrix, str | None]:
    """Return an item's scores with a column for each row, and a note if some had to be left out."""
    others = [other for other in pairs if other != item]
    owners = dict(zip(others, reader.owner_entries.get_all(others), strict=True))
    note = None
    if unknown := [quoted(other) for other in others if owners[other] is None]:
        note = f"scores with unknown items are left out: {short_list(unknown)}"
    score_of_row: dict[int, float] = {}
    for cluster, rows in reader.holders(others):
        item_in_row = dict(zip(cluster.row_list(), cluster.items, strict=True))
        score_of_row |= {row: pairs[item_in_row[row]] for row in rows}
    rows = sorted(score_of_row)
    scores = np.array([score_of_row[row] for row in rows], np.float64)
    if bad := first_bad_number(scores[None]):
        raise WrongFeatures(f"a score is {bad}")
    shape = (1, max(rows, default=0) + 1)
    return sparse.csr_array((scores, np.array(rows, ROW), [0, len(rows)]), shape=shape), note
