"""Pair scores: rows of two ids and a number, as Splink's `predict` writes them."""

from array import array
from pathlib import Path

import numpy as np
from scipy import sparse

from clustermend.similarity import Matrix
from clustermend_worker.problems import UserError
from clustermend_worker.reading.cells import Numbers, as_label
from clustermend_worker.reading.formats import open_table
from clustermend_worker.reading.limits import MAX_PAIRS
from clustermend_worker.reading.messages import Progress, note, shown
from clustermend_worker.reading.source import Source
from clustermend_worker.reading.table import Table, split

_SPLINK = ["unique_id_l", "unique_id_r", "match_probability"]


def read_pairs(
    path: Path, source: Source, ids: list[str], items_file: str, progress: Progress
) -> Matrix:
    """The symmetric sparse matrix of the scores.

    A pair may be listed again, either way round, if the score is the same. An item's score with
    itself is ignored.
    """
    names = split(source.pair_columns) if source.pair_columns else _SPLINK
    if len(names) != 3:
        raise UserError(
            f"--pair-columns needs three names, LEFT,RIGHT,SCORE, not {shown(source.pair_columns)}"
        )
    with open_table(path, names, fallback=source.encoding) as table:
        # Splink names the two columns after the id column.
        own = [f"{source.id}_l", f"{source.id}_r", names[2]]
        if not source.pair_columns and not table.has(names[0]) and all(map(table.has, own)):
            names = own
        columns = [table.find(name, "--pair-columns LEFT,RIGHT,SCORE") for name in names]
        if len(set(columns)) < 3:
            raise UserError("--pair-columns must name three different columns")
        return _matrix(table, ids, *_entries(table, columns, ids, items_file, progress))


def _entries(
    table: Table, columns: list[int], ids: list[str], items_file: str, progress: Progress
) -> tuple["array[int]", "array[int]", "array[float]", "array[int]"]:
    row_of = {item: row for row, item in enumerate(ids)}
    lefts, rights, scores, places = array("i"), array("i"), array("d"), array("q")
    numbers = Numbers(table.decimal_comma)

    def locate(cell: object) -> int:
        if (item := as_label(cell)) is None:
            raise ValueError("is empty")
        if item not in row_of:
            raise ValueError(
                f"names {shown(item)}, which is no item of {items_file}{_near(item, ids)}"
            )
        return row_of[item]

    for place, (left, right, score) in table.rows(columns):
        at = 0
        try:
            lefts.append(locate(left))
            at = 1
            rights.append(locate(right))
            at = 2
            scores.append(numbers.read(score))
        except ValueError as error:
            raise table.problem(place, f"{shown(table.columns[columns[at]])} {error}") from None
        places.append(place)
        if not len(places) % 100_000:
            progress(f"read {len(places):,} pairs")
        if len(places) > MAX_PAIRS:
            raise table.problem(place, f"more than the limit of {MAX_PAIRS:,} pairs")
    if doubt := numbers.doubt():
        raise UserError(f"{table.name}: {doubt}")
    return lefts, rights, scores, places


def _matrix(
    table: Table,
    ids: list[str],
    lefts: "array[int]",
    rights: "array[int]",
    scores: "array[float]",
    places: "array[int]",
) -> Matrix:
    n = len(ids)
    keys = np.minimum(lefts, rights).astype(np.int64) * n + np.maximum(lefts, rights)
    order = np.argsort(keys, kind="stable")
    keys, values = keys[order], np.asarray(scores)[order]
    kept = keys // n != keys % n
    repeats = np.flatnonzero((keys[1:] == keys[:-1]) & kept[1:])
    if len(clashes := repeats[~np.isclose(values[repeats], values[repeats + 1], 1e-6, 1e-12)]):
        first, second = order[clashes[0] : clashes[0] + 2]
        raise table.problem(
            places[second],
            f"the pair of {shown(ids[lefts[second]])} and {shown(ids[rights[second]])} has the "
            f"score {scores[second]}, but {scores[first]} on {table.unit} {places[first]}",
        )
    kept[repeats + 1] = False
    kept &= values != 0
    if not kept.any():
        note(f"{table.name} gives no pair a score, so all items are equally unlike")
    elif values[kept].min() < 0:
        note(f"{table.name} has scores below 0, so those pairs rank below the absent ones")
    rows, columns = (part.astype(np.int32) for part in np.divmod(keys[kept], n))
    upper = sparse.csr_array((values[kept], (rows, columns)), shape=(n, n))
    return upper + upper.T


def _near(item: str, ids: list[str]) -> str:
    """The id that a program may have turned into this one, by taking it for a number."""

    def bare(text: str) -> str:
        return text.strip().casefold().removesuffix(".0").lstrip("0")

    wanted = bare(item)
    near = next((known for known in ids if bare(known) == wanted), None)
    return "" if near is None else f"; there is {shown(near)}, but ids are compared as text"
