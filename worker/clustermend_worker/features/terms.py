"""The terms of texts, as 64-bit keys.

| analyzer | terms |
|---|---|
| `word` | hashes of words |
| `char` | 3-grams, as their three characters side by side. Only collections of format 1 have it. |
| `record` | 3-grams without punctuation; hashes of codes, and of each two words in a row |

A *code* is a word with a digit: a number, a year, a model such as XDE-500. Punctuation within one
is dropped, and elsewhere it parts words.
"""

import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from hashlib import blake2b
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from clustermend.data.arrays import Floats, Ints
from clustermend_worker.features.words import folded, split_words, unaccented

TermKind: TypeAlias = Literal["word", "char", "record"]
TermKeys: TypeAlias = NDArray[np.uint64]
_Found: TypeAlias = tuple[Ints, TermKeys]
"""For each term in some texts, the number of its text and its key."""

_SPACE = ord(" ")
_CODE, _PAIR = np.uint64(2 << 62), np.uint64(3 << 62)  # No 3-gram has the top bit.
# Beside a 3-gram's 1. Two codes that differ in one digit share most of their 3-grams, and only the
# whole code tells them apart. Pairs of words repeat what the 3-grams say, but for the order.
_CODE_WEIGHT, _PAIR_WEIGHT = 2, 0.6
_HASH_BITS = 22  # This bounds the vocabulary of a large collection.
_MIX = np.uint64(0x9E3779B97F4A7C15)


def find_terms(texts: Sequence[str], kind: TermKind, stop_words: frozenset[str]) -> _Found:
    if kind == "word":
        return _words(texts, stop_words)
    spaced = [" ".join(unaccented(folded(text)).split()) for text in texts]
    joined = f" {' '.join(spaced)} ".encode("utf-32-le", "surrogatepass")
    points = np.frombuffer(joined, "<u4").astype(np.uint64)
    rows = np.repeat([0, *range(len(texts))], [1, *(len(text) + 1 for text in spaced)])
    return _trigrams(rows, points) if kind == "char" else _record_terms(rows, points)


def weights_by_kind(keys: TermKeys, kind: TermKind) -> Floats:
    if kind != "record":
        return np.ones(len(keys))
    return np.select([keys >= _PAIR, keys >= _CODE], [_PAIR_WEIGHT, _CODE_WEIGHT], 1.0)


def _trigrams(rows: Ints, points: TermKeys) -> _Found:
    """One around each character that is no space."""
    middles = np.flatnonzero(points[1:-1] != _SPACE)
    keys: Any = points[:-2] << 42 | points[1:-1] << 21 | points[2:]
    return rows[middles + 1], keys[middles]


def _record_terms(rows: Ints, points: TermKeys) -> _Found:
    used = np.flatnonzero(np.bincount(points.view(np.int64)))
    classes = np.zeros(used[-1] + 1, "S1")
    classes[used] = [unicodedata.category(chr(point))[0] for point in used.tolist()]
    is_sign, is_digit = (classes[points] == name for name in (b"P", b"N"))
    token = (points == _SPACE).cumsum()
    is_kept = ~(is_sign & (np.bincount(token, is_digit) > 0)[token])
    points = np.where(is_sign, np.uint64(_SPACE), points)[is_kept]
    rows, is_digit = rows[is_kept], is_digit[is_kept]

    is_letter = points != _SPACE
    starts = np.flatnonzero(is_letter[1:] & ~is_letter[:-1]) + 1
    if not len(starts):
        return rows[:0], points[:0]
    place = np.arange(len(points))
    place -= np.maximum.accumulate(place * ~is_letter)
    words = np.add.reduceat(_mixed(points | place.astype(np.uint64) << 21) * is_letter, starts)
    is_code, row = np.logical_or.reduceat(is_digit, starts), rows[starts]
    is_pair = row[1:] == row[:-1]
    found = [
        _trigrams(rows, points),
        (row[is_code], _CODE | _shortened(words[is_code])),
        (row[1:][is_pair], _PAIR | _shortened(_mixed(words[:-1]) + words[1:])[is_pair]),
    ]
    return np.concatenate([at for at, _ in found]), np.concatenate([keys for _, keys in found])


def _mixed(values: TermKeys) -> TermKeys:
    for _ in range(2):
        values = (values ^ values >> 32) * _MIX
    return values


def _shortened(values: TermKeys) -> TermKeys:
    return _mixed(values) >> np.uint64(64 - _HASH_BITS)


def _words(texts: Sequence[str], stop_words: frozenset[str]) -> _Found:
    keys = [[_key(w) for w in split_words(folded(text)) if w not in stop_words] for text in texts]
    rows = np.repeat(np.arange(len(texts)), [len(row) for row in keys])
    return rows, np.frombuffer(b"".join(map(b"".join, keys)), "<u8")


@lru_cache(maxsize=1 << 16)
def _key(word: str) -> bytes:
    return blake2b(word.encode(), digest_size=8).digest()
