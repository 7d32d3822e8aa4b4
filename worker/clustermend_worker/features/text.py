"""Text as tf-idf vectors, for the items at load and for those added later.

Every term has a 64-bit key: a hash of the word, or the three characters side by side. The terms
seen at load get a column each. A term first seen later falls into one of some spare columns by its
key, and weighs as the rarest, so that two new items which share new terms are alike.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from hashlib import blake2b
from typing import Any, Literal, Self, TypeAlias, get_args

import msgspec
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from clustermend.arrays import Ints
from clustermend.similarity import Matrix
from clustermend_worker.features.words import folded, split_words, unaccented

Analyzer: TypeAlias = Literal["auto", "word", "char"]
_Keys: TypeAlias = NDArray[np.uint64]

FORMAT = 1
_SPARE_COLUMNS = 16_381  # A prime, so that every character of a key counts.
_DOCUMENT_LENGTH = 200
_BATCH_CHARACTERS = 250_000


class _Stored(msgspec.Struct):
    analyzer: Literal["word", "char"]
    stop_words: list[str]
    keys: bytes
    idf: bytes


@dataclass(frozen=True, slots=True, eq=False)
class TextEmbedder:
    """What `fit` learnt. Its vectors are not yet of length 1: `prepare` makes them so.

    Attributes:
        analyzer: `word` has no English stop words and takes 1 + log of a term's count; `char`
            counts the 3-grams of each word with a space on either side.
        keys: the known terms, ascending.
        idf: the weight of each, and last that of an unknown term.
    """

    analyzer: Literal["word", "char"]
    stop_words: frozenset[str]
    keys: _Keys
    idf: NDArray[np.float32]

    @classmethod
    def fit(cls, texts: Sequence[str], analyzer: Analyzer = "auto") -> tuple[Self, Matrix]:
        """An embedder and the texts' vectors. `auto` takes words if the median text is long."""
        if analyzer not in get_args(Analyzer):
            raise ValueError(f"analyzer must be auto, word or char, not {analyzer!r}")
        chosen = _choose(texts) if analyzer == "auto" else analyzer
        stop_words = _english_stop_words() if chosen == "word" else frozenset()
        batches = [_count(batch, chosen, stop_words) for batch in _batches(texts)]
        keys, column = np.unique(np.concatenate([b.keys for b in batches]), return_inverse=True)
        texts_with = [np.bincount(batch.terms, minlength=len(batch.keys)) for batch in batches]
        frequency = np.bincount(column, np.concatenate(texts_with), len(keys) + 1)
        idf = (np.log((1 + len(texts)) / (1 + frequency)) + 1).astype(np.float32)
        embedder = cls(chosen, stop_words, keys, idf)
        return embedder, embedder._weigh(batches)

    @property
    def dimensions(self) -> int:
        """The length of every vector."""
        return len(self.keys) + _SPARE_COLUMNS

    def embed(self, texts: Sequence[str]) -> Matrix:
        """A float32 `csr_array` with a row for each text, the same as `fit` gives for it."""
        return self._weigh([_count(b, self.analyzer, self.stop_words) for b in _batches(texts)])

    def to_bytes(self) -> bytes:
        """The format's version in one byte, then compressed MessagePack."""
        keys, idf = self.keys.astype("<u8").tobytes(), self.idf.astype("<f4").tobytes()
        stored = _Stored(self.analyzer, sorted(self.stop_words), keys, idf)
        return bytes([FORMAT]) + zlib.compress(msgspec.msgpack.encode(stored), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The inverse of `to_bytes`."""
        if data and data[0] != FORMAT:
            raise ValueError(f"the text model has format {data[0]}; this version reads {FORMAT}")
        try:
            stored = msgspec.msgpack.decode(zlib.decompress(data[1:]), type=_Stored)
        except (zlib.error, msgspec.DecodeError) as error:
            raise ValueError(f"the text model is damaged: {error}") from None
        keys, idf = np.frombuffer(stored.keys, "<u8"), np.frombuffer(stored.idf, "<f4")
        return cls(stored.analyzer, frozenset(stored.stop_words), keys, idf)

    def _weigh(self, batches: list["_Counts"]) -> Matrix:
        """The batches as one matrix. Empties the list as it goes, to free their memory."""
        ends = np.cumsum(np.concatenate([[0], *(batch.lengths for batch in batches)]))
        index = np.int32 if ends[-1] < 2**31 else np.int64
        weights, columns = np.empty(ends[-1], np.float32), np.empty(ends[-1], index)
        known, stop = len(self.keys), int(ends[-1])
        while batches:
            batch = batches.pop()
            column = np.searchsorted(self.keys, batch.keys)
            unseen = column == known
            unseen[~unseen] = self.keys[column[~unseen]] != batch.keys[~unseen]
            idf = self.idf[np.where(unseen, known, column)]
            column[unseen] = known + batch.keys[unseen] % _SPARE_COLUMNS
            counts = batch.counts.astype(np.float64)
            part = slice(stop - len(counts), stop)
            weights[part] = idf[batch.terms] * (
                1 + np.log(counts) if self.analyzer == "word" else counts
            )
            columns[part], stop = column[batch.terms], part.start
        matrix = sparse.csr_array(
            (weights, columns, ends.astype(index)), shape=(len(ends) - 1, self.dimensions)
        )
        matrix.sum_duplicates()
        return matrix


@dataclass(frozen=True, slots=True)
class _Counts:
    """Some texts' terms: text after text, `lengths` of them each, as places in `keys`."""

    keys: _Keys
    lengths: Ints
    terms: Ints
    counts: Ints


def _choose(texts: Sequence[str]) -> Literal["word", "char"]:
    lengths = [len(text) for text in texts if text]
    return "word" if lengths and np.median(lengths) >= _DOCUMENT_LENGTH else "char"


def _batches(texts: Sequence[str]) -> Iterator[Sequence[str]]:
    start = size = 0
    for end, text in enumerate(texts):
        if size > _BATCH_CHARACTERS:
            yield texts[start:end]
            start, size = end, 0
        size += len(text) + 1
    yield texts[start:]


def _count(texts: Sequence[str], analyzer: str, stop_words: frozenset[str]) -> _Counts:
    rows, found = _words(texts, stop_words) if analyzer == "word" else _trigrams(texts)
    keys, terms = np.unique(found, return_inverse=True)
    entries, counts = np.unique(rows << 32 | terms, return_counts=True)
    return _Counts(
        keys,
        np.bincount(entries >> 32, minlength=len(texts)),
        (entries & 0xFFFFFFFF).astype(np.min_scalar_type(-len(keys) - 1)),
        counts.astype(np.min_scalar_type(counts.max(initial=0))),
    )


def _trigrams(texts: Sequence[str]) -> tuple[Ints, _Keys]:
    """The row and key of every 3-gram: one around each character that is no space."""
    spaced = [" ".join(unaccented(folded(text)).split()) for text in texts]
    joined = f" {' '.join(spaced)} ".encode("utf-32-le", "surrogatepass")
    points = np.frombuffer(joined, "<u4").astype(np.uint64)
    rows = np.repeat(np.arange(len(texts)), [len(text) + 1 for text in spaced])
    middles = np.flatnonzero(points[1:-1] != ord(" "))
    keys: Any = points[:-2] << 42 | points[1:-1] << 21 | points[2:]
    return rows[middles], keys[middles]


def _words(texts: Sequence[str], stop_words: frozenset[str]) -> tuple[Ints, _Keys]:
    """The row and key of every word."""
    keys = [[_key(w) for w in split_words(folded(text)) if w not in stop_words] for text in texts]
    rows = np.repeat(np.arange(len(texts)), [len(row) for row in keys])
    return rows, np.frombuffer(b"".join(map(b"".join, keys)), "<u8")


@lru_cache(maxsize=1 << 16)
def _key(word: str) -> bytes:
    return blake2b(word.encode(), digest_size=8).digest()


def _english_stop_words() -> frozenset[str]:
    from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS

    return frozenset(ENGLISH_STOP_WORDS)
