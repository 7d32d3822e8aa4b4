"""Extracting the terms of texts for tf-idf. Each term is identified by a 64-bit key.

| kind | terms |
|---|---|
| `word` | hashes of words |
| `char` | character 3-grams. Only collections of format 1 use this kind. |
| `record` | character 3-grams without punctuation, hashes of codes, and hashes of word pairs |

A 3-gram's key is its three code points, in 21 bits each. A *word pair* is two consecutive words. A
*code* is a word with a digit, such as a number, a year or the model XDE-500. Punctuation inside a
code is dropped, and elsewhere it separates words.

The keys are stored with a collection, so the way in which they are computed must not change.
"""

import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from hashlib import blake2b
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from clustermend.data.arrays import Floats, Ints
from clustermend_worker.features.words import fold_text, split_words, strip_accents

TermKind: TypeAlias = Literal["word", "char", "record"]
TermKeys: TypeAlias = NDArray[np.uint64]
_Occurrences: TypeAlias = tuple[Ints, TermKeys]
"""Two parallel arrays with an entry for each occurrence of a term: its text's index and its key."""

_SPACE = ord(" ")
# The top two bits of a key say what kind of term it is. A 3-gram takes 63 bits, so its top is 0.
_CODE_TAG = np.uint64(2 << 62)
_PAIR_TAG = np.uint64(3 << 62)
_CODE_WEIGHT = 2
"""The weight of a code, where a 3-gram has 1.

Two codes that differ in one digit share most 3-grams, so only the whole code tells them apart.
"""
_PAIR_WEIGHT = 0.6
"""The weight of a word pair. It is low because a pair adds only word order to the 3-grams."""
_HASH_BITS = 22
"""The width of the hash of a code or a pair, which bounds the vocabulary of a large collection."""
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # This is 2**64 divided by the golden ratio.


def find_terms(texts: Sequence[str], kind: TermKind, stop_words: frozenset[str]) -> _Occurrences:
    """Return the text's index and the term's key, for every occurrence of a term in the texts."""
    if kind == "word":
        return _word_terms(texts, stop_words)
    # All texts go into one array of code points, so that NumPy does the work without a Python loop.
    # A space stands before and after each text. `rows` has the index of each code point's text.
    normalized = [" ".join(strip_accents(fold_text(text)).split()) for text in texts]
    joined = f" {' '.join(normalized)} ".encode("utf-32-le", "surrogatepass")
    points = np.frombuffer(joined, "<u4").astype(np.uint64)
    rows = np.repeat([0, *range(len(texts))], [1, *(len(text) + 1 for text in normalized)])
    return _trigrams(rows, points) if kind == "char" else _record_terms(rows, points)


def weights_by_kind(keys: TermKeys, kind: TermKind) -> Floats:
    """Return the factor for each term's idf, which is 1 except for codes and word pairs."""
    if kind != "record":
        return np.ones(len(keys))
    return np.select([keys >= _PAIR_TAG, keys >= _CODE_TAG], [_PAIR_WEIGHT, _CODE_WEIGHT], 1.0)


def _trigrams(rows: Ints, points: TermKeys) -> _Occurrences:
    """Return the 3-gram that is centred on each character other than a space."""
    starts = np.flatnonzero(points[1:-1] != _SPACE)
    keys: Any = points[:-2] << 42 | points[1:-1] << 21 | points[2:]
    return rows[starts + 1], keys[starts]


def _record_terms(rows: Ints, points: TermKeys) -> _Occurrences:
    """Return the 3-grams, codes and word pairs, given the code points and the text of each."""
    # Look up the Unicode category once for each distinct character.
    distinct = np.flatnonzero(np.bincount(points.view(np.int64)))
    categories = np.zeros(distinct[-1] + 1, "S1")
    categories[distinct] = [unicodedata.category(chr(point))[0] for point in distinct.tolist()]
    is_punctuation = categories[points] == b"P"
    is_digit = categories[points] == b"N"

    # Drop the punctuation inside codes, and turn all other punctuation into spaces.
    token = (points == _SPACE).cumsum()
    token_has_digit = np.bincount(token, is_digit) > 0
    keep = ~(is_punctuation & token_has_digit[token])
    points = np.where(is_punctuation, np.uint64(_SPACE), points)[keep]
    rows = rows[keep]
    is_digit = is_digit[keep]

    # A word's hash is the sum of the hashes of its characters, each combined with its offset.
    in_word = points != _SPACE
    word_starts = np.flatnonzero(in_word[1:] & ~in_word[:-1]) + 1
    if not len(word_starts):
        return rows[:0], points[:0]
    offset = np.arange(len(points))
    offset -= np.maximum.accumulate(offset * ~in_word)  # This is the distance from the last space.
    words = np.add.reduceat(_hash(points | offset.astype(np.uint64) << 21) * in_word, word_starts)

    word_rows = rows[word_starts]
    is_code = np.logical_or.reduceat(is_digit, word_starts)
    code_keys = _CODE_TAG | _short_hash(words[is_code])
    is_pair = word_rows[1:] == word_rows[:-1]  # Both words must be in the same text.
    pair_keys = _PAIR_TAG | _short_hash(_hash(words[:-1]) + words[1:])[is_pair]
    trigram_rows, trigram_keys = _trigrams(rows, points)
    return (
        np.concatenate([trigram_rows, word_rows[is_code], word_rows[1:][is_pair]]),
        np.concatenate([trigram_keys, code_keys, pair_keys]),
    )


def _hash(values: TermKeys) -> TermKeys:
    """Mix the bits of each value, with two rounds of xor-shift and multiplication."""
    for _ in range(2):
        values = (values ^ values >> 32) * _HASH_MULTIPLIER
    return values


def _short_hash(values: TermKeys) -> TermKeys:
    return _hash(values) >> np.uint64(64 - _HASH_BITS)


def _word_terms(texts: Sequence[str], stop_words: frozenset[str]) -> _Occurrences:
    keys_by_text = [
        [_word_key(word) for word in split_words(fold_text(text)) if word not in stop_words]
        for text in texts
    ]
    rows = np.repeat(np.arange(len(texts)), [len(keys) for keys in keys_by_text])
    return rows, np.frombuffer(b"".join(map(b"".join, keys_by_text)), "<u8")


@lru_cache(maxsize=1 << 16)
def _word_key(word: str) -> bytes:
    return blake2b(word.encode(), digest_size=8).digest()
