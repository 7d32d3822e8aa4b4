"""Reading pair scores: rows of two item ids and a score, as Splink's `predict` writes them."""

from array import array
from pathlib import Path

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints
from clustermend.data.similarity import Matrix
from clustermend_worker.errors import UserError
from clustermend_worker.features.words import normalize_id
from clustermend_worker.files.reading.formats import open_table
from clustermend_worker.files.reading.items import Items
from clustermend_worker.files.reading.labels import id_readers
from clustermend_worker.files.reading.limits import MAX_PAIRS
from clustermend_worker.files.reading.messages import StatusLine, note, show_value
from clustermend_worker.files.reading.numbers import NumberReader
from clustermend_worker.files.reading.source import Source
from clustermend_worker.files.reading.table import Table, split_names

_SPLINK_SCORE = "match_probability"
_SPLINK_COLUMNS = ["unique_id_l", "unique_id_r", _SPLINK_SCORE]


def read_pairs(path: Path, source: Source, items: Items, progress: StatusLine) -> Matrix:
    """Read the scores into a symmetric sparse matrix with a row and a column for each item.

    A pair may be listed more than once, in either order, if its score is the same each time. An
    item's score with itself is ignored.
    """
    given_names = split_names(source.pair_columns)
    id_names = split_names(source.id)
    id_width = len(id_names)
    if given_names and len(given_names) != 2 * id_width + 1:
        count = "three names" if id_width == 1 else f"{id_width} names for each end, and one more"
        raise UserError(
            f"--pair-columns needs {count}, LEFT,RIGHT,SCORE, not {show_value(source.pair_columns)}"
        )
    row_of = {item: row for row, item in enumerate(items.ids)}

    def find_row(item: str) -> int:
        if (row := row_of.get(item)) is None:
            hint = _similar_id_hint(item, items.ids)
            raise ValueError(f"names {show_value(item)}, which is no item of {items.file}{hint}")
        return row

    pair_rows = array("i")  # Each pair adds the rows of its two items.
    scores = array("d")
    numbers = NumberReader()
    # Splink names a pair's columns after the id columns, with _l and _r added.
    suffixed = [*(f"{name}_{side}" for side in "lr" for name in id_names), _SPLINK_SCORE]
    wanted = given_names or _SPLINK_COLUMNS + suffixed
    with open_table([path], wanted, fallback=source.encoding) as table:
        if given_names:
            names = given_names
        elif id_width > 1 or (not table.has(_SPLINK_COLUMNS[0]) and table.has(suffixed[0])):
            names = suffixed
        else:
            names = _SPLINK_COLUMNS
        *id_columns, score_column = _find_columns(table, names)
        readers = [
            *id_readers(id_columns[:id_width], find_row),
            *id_readers(id_columns[id_width:], find_row),
            (score_column, numbers.read),
        ]
        for values in table.read(readers, MAX_PAIRS, "pairs", progress):
            scores.append(values[-1])
            # The reader of each id's last column returns the item's row.
            pair_rows.extend(values[id_width - 1 : -1 : id_width])
    numbers.check_unambiguous(table)
    score_name = table.name_of(score_column)
    if "dist" in score_name.lower():
        note(f"{table.name}: {show_value(score_name)} is read as higher for items more alike")
    pairs = np.asarray(pair_rows).reshape(-1, 2)
    return _symmetric_matrix(table, items.ids, pairs, np.asarray(scores))


def _find_columns(table: Table, names: list[str]) -> list[int]:
    columns = [table.find(name, "--pair-columns LEFT,RIGHT,SCORE") for name in names]
    if len(set(columns)) < len(columns):
        raise UserError("--pair-columns must name three different columns")
    return columns


def _symmetric_matrix(table: Table, ids: list[str], pairs: Ints, scores: Floats) -> Matrix:
    """Build the matrix from pairs of rows and their scores. Refuse a pair with two scores."""
    # A pair has the same key in either order, so sorting puts its repeats next to each other.
    n = len(ids)
    keys = pairs.min(axis=1).astype(np.int64) * n + pairs.max(axis=1)
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    values = scores[order]
    keep = keys // n != keys % n  # This drops an item's score with itself.

    repeats = np.flatnonzero((keys[1:] == keys[:-1]) & keep[1:])
    conflicts = repeats[~np.isclose(values[repeats], values[repeats + 1], rtol=1e-6, atol=1e-12)]
    if len(conflicts):
        first, second = order[conflicts[0] : conflicts[0] + 2]
        pair = " and ".join(show_value(ids[row]) for row in pairs[second])
        raise UserError(
            f"{table.name}, {table.location_of_index(second)}: the pair of {pair} has the score "
            f"{scores[second]}, but {scores[first]} on {table.location_of_index(first)}"
        )
    keep[repeats + 1] = False
    keep &= values != 0

    if not keep.any():
        note(f"{table.name} gives no pair a score, so all items are equally unlike")
    elif values[keep].min() < 0:
        note(f"{table.name} has scores below 0, so those pairs rank below the absent ones")
    rows, columns = (part.astype(np.int32) for part in np.divmod(keys[keep], n))
    upper = sparse.csr_array((values[keep], (rows, columns)), shape=(n, n))
    return upper + upper.T


def _similar_id_hint(item: str, ids: list[str]) -> str:
    """Return a hint that names a known id which a program may have rewritten as `item`, or ""."""
    normalized = normalize_id(item)
    similar = next((known for known in ids if normalize_id(known) == normalized), None)
    if similar is None:
        return ""
    return f"; there is {show_value(similar)}, but ids are compared as text"
