"""Pair scores: rows of two ids and a number, as Splink's `predict` writes them."""

from array import array
from pathlib import Path

import numpy as np
from scipy import sparse

from clustermend.data.arrays import Floats, Ints
from clustermend.data.similarity import Matrix
from clustermend_worker.errors import UserError
from clustermend_worker.features.words import bare
from clustermend_worker.files.reading.formats import open_table
from clustermend_worker.files.reading.items import Items
from clustermend_worker.files.reading.labels import id_readers
from clustermend_worker.files.reading.limits import MAX_PAIRS
from clustermend_worker.files.reading.messages import StatusLine, note, shown
from clustermend_worker.files.reading.numbers import NumberReader
from clustermend_worker.files.reading.source import Source
from clustermend_worker.files.reading.table import Table, split

_SPLINK = ["unique_id_l", "unique_id_r", "match_probability"]


def read_pairs(path: Path, source: Source, items: Items, progress: StatusLine) -> Matrix:
    """The symmetric sparse matrix of the scores.

    A pair may be listed again, either way round, if the score is the same. An item's score with
    itself is ignored.
    """
    names, own = split(source.pair_columns), split(source.id)
    if names and len(names) != 2 * len(own) + 1:
        count = "three names" if len(own) == 1 else f"{len(own)} names for each end, and one more"
        raise UserError(
            f"--pair-columns needs {count}, LEFT,RIGHT,SCORE, not {shown(source.pair_columns)}"
        )
    row_of = {item: row for row, item in enumerate(items.ids)}

    def locate(item: str) -> int:
        if (row := row_of.get(item)) is None:
            hint = _lookalike(item, items.ids)
            raise ValueError(f"names {shown(item)}, which is no item of {items.file}{hint}")
        return row

    ends, scores, numbers, parts = array("i"), array("d"), NumberReader(), len(own)
    splinks = [*(f"{name}_{side}" for side in "lr" for name in own), _SPLINK[2]]
    with open_table([path], names or _SPLINK + splinks, fallback=source.encoding) as table:
        is_named_after_ours = parts > 1 or (not table.has(_SPLINK[0]) and table.has(splinks[0]))
        *both, score = _columns(table, names or (splinks if is_named_after_ours else _SPLINK))
        readers = [*id_readers(both[:parts], locate), *id_readers(both[parts:], locate)]
        for values in table.read([*readers, (score, numbers.read)], MAX_PAIRS, "pairs", progress):
            scores.append(values[-1])
            ends.extend(values[parts - 1 : -1 : parts])
    numbers.confirm(table)
    if "dist" in table.name_of(score).lower():
        note(f"{table.name}: {shown(table.name_of(score))} is read as higher for items more alike")
    return _matrix(table, items.ids, np.asarray(ends).reshape(-1, 2), np.asarray(scores))


def _columns(table: Table, names: list[str]) -> list[int]:
    columns = [table.find(name, "--pair-columns LEFT,RIGHT,SCORE") for name in names]
    if len(set(columns)) < len(columns):
        raise UserError("--pair-columns must name three different columns")
    return columns


def _matrix(table: Table, ids: list[str], ends: Ints, scores: Floats) -> Matrix:
    n = len(ids)
    keys = ends.min(axis=1).astype(np.int64) * n + ends.max(axis=1)
    order = np.argsort(keys, kind="stable")
    keys, values = keys[order], scores[order]
    kept = keys // n != keys % n
    repeats = np.flatnonzero((keys[1:] == keys[:-1]) & kept[1:])
    if len(clashes := repeats[~np.isclose(values[repeats], values[repeats + 1], 1e-6, 1e-12)]):
        first, second = order[clashes[0] : clashes[0] + 2]
        pair = " and ".join(shown(ids[row]) for row in ends[second])
        raise UserError(
            f"{table.name}, {table.place(second)}: the pair of {pair} has the score "
            f"{scores[second]}, but {scores[first]} on {table.place(first)}"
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


def _lookalike(item: str, ids: list[str]) -> str:
    """The id that a program may have turned into this one, by taking it for a number."""
    wanted = bare(item)
    near = next((known for known in ids if bare(known) == wanted), None)
    return "" if near is None else f"; there is {shown(near)}, but ids are compared as text"
