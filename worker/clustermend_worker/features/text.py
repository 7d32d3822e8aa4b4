"""Text as tf-idf vectors, for the items at load and for those added later.

The terms seen at load get a column each. A term first seen later falls into one of some spare
columns by its key, and weighs as the rarest, so that two new items which share new terms are alike.

Each of a record's fields is weighed by itself, and their vectors are added. So a value that stands
in the wrong field, or in a text without fields, still matches.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias, get_args

import msgspec
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from clustermend.data.arrays import Floats, Ints
from clustermend.data.similarity import Matrix
from clustermend_worker.features.records import FIELD_BREAK
from clustermend_worker.features.terms import TermKeys, TermKind, find_terms, weights_by_kind

Analyzer: TypeAlias = Literal["auto", "word", "char"]

FORMAT = 2
_SPARE_COLUMNS = 16_381  # A prime, so that every character of a key counts.
_DOCUMENT_LENGTH = 200
_BATCH_CHARACTERS = 250_000


class _Stored(msgspec.Struct):
    analyzer: TermKind
    stop_words: list[str]
    keys: bytes
    idf: bytes
    fields: tuple[float, ...] = (1.0,)
    factors: bytes = b""


@dataclass(frozen=True, slots=True)
class _Counts:
    """Some texts' terms, as places in `keys`: field after field, `lengths` of them each."""

    keys: TermKeys
    lengths: Ints
    terms: Ints
    counts: Ints
    is_divided: NDArray[np.bool_]  # For each text, whether it had fields. If not, all is its first.


@dataclass(frozen=True, slots=True, eq=False)
class TextEmbedder:
    """What `fit` learnt. Its vectors are not yet of length 1: `prepare` makes them so.

    Attributes:
        keys: the known terms, ascending.
        idf: the weight of each, and last that of an unknown term.
        fields, factors: what has been learnt since, for each field and for each column.
    """

    analyzer: TermKind
    stop_words: frozenset[str]
    keys: TermKeys
    idf: NDArray[np.float32]
    fields: tuple[float, ...] = (1.0,)
    factors: NDArray[np.float32] | None = None

    @classmethod
    def fit(cls, texts: Sequence[str], analyzer: Analyzer = "auto") -> tuple[Self, Matrix]:
        """An embedder and the texts' vectors. `auto` takes words if the median text is long."""
        if analyzer not in get_args(Analyzer):
            raise ValueError(f"analyzer must be auto, word or char, not {analyzer!r}")
        by_words = analyzer == "word" or (analyzer == "auto" and _are_documents(texts))
        kind: TermKind = "word" if by_words else "record"
        stop_words = _english_stop_words() if by_words else frozenset()
        fields = (1.0,) * (texts[0].count(FIELD_BREAK) + 1)
        batches = [_count(batch, kind, stop_words, len(fields)) for batch in _batches(texts)]
        keys, column = np.unique(np.concatenate([b.keys for b in batches]), return_inverse=True)
        fields_with = [np.bincount(batch.terms, minlength=len(batch.keys)) for batch in batches]
        frequency = np.bincount(column, np.concatenate(fields_with), len(keys) + 1)
        idf = np.log((1 + len(texts)) / (1 + frequency.clip(max=len(texts)))) + 1
        embedder = cls(kind, stop_words, keys, idf.astype(np.float32), fields)
        return embedder, embedder._weigh(batches)

    @property
    def dimensions(self) -> int:
        """The length of every vector."""
        return len(self.keys) + _SPARE_COLUMNS

    def embed(self, texts: Sequence[str]) -> Matrix:
        """A float32 `csr_array` with a row for each text, the same as `fit` gives for it."""
        return self._weigh([self._counted(batch) for batch in _batches(texts)])

    def by_field(self, texts: Sequence[str]) -> list[Matrix]:
        """The matrices that add up to `embed`'s."""
        parts = [self._fields_of(self._counted(batch)) for batch in _batches(texts)]
        whole, count = sparse.vstack(parts, format="csr"), len(self.fields)
        return [whole[field::count] for field in range(count)]

    def reweighed(self, terms: Floats, fields: Floats) -> Self:
        """With its weights multiplied by a factor for each column of a vector, and each field."""
        factors = (terms if self.factors is None else terms * self.factors).astype(np.float32)
        return replace(self, fields=(*(self.fields * fields).tolist(),), factors=factors)

    def to_bytes(self) -> bytes:
        """The format's version in one byte, then compressed MessagePack."""
        keys, idf = self.keys.astype("<u8").tobytes(), self.idf.astype("<f4").tobytes()
        factors = b"" if self.factors is None else self.factors.astype("<f4").tobytes()
        stored = _Stored(self.analyzer, sorted(self.stop_words), keys, idf, self.fields, factors)
        return bytes([FORMAT]) + zlib.compress(msgspec.msgpack.encode(stored), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The inverse of `to_bytes`."""
        if data and data[0] > FORMAT:
            raise ValueError(f"the text model has format {data[0]}; this version reads {FORMAT}")
        try:
            stored = msgspec.msgpack.decode(zlib.decompress(data[1:]), type=_Stored)
        except (zlib.error, msgspec.DecodeError) as error:
            raise ValueError(f"the text model is damaged: {error}") from None
        keys, idf = np.frombuffer(stored.keys, "<u8"), np.frombuffer(stored.idf, "<f4")
        factors = np.frombuffer(stored.factors, "<f4") if stored.factors else None
        return cls(stored.analyzer, frozenset(stored.stop_words), keys, idf, stored.fields, factors)

    def _counted(self, texts: Sequence[str]) -> _Counts:
        return _count(texts, self.analyzer, self.stop_words, len(self.fields))

    def _weigh(self, batches: list[_Counts]) -> Matrix:
        """The batches as one matrix. Empties the list as it goes, to free their memory."""
        most = sum(len(batch.terms) for batch in batches)
        index = np.int32 if most < 2**31 else np.int64
        weights, columns = np.empty(most, np.float32), np.empty(most, index)
        lengths, filled = [], 0
        while batches:
            fields = self._fields_of(batches.pop(0))
            bounds = fields.indptr[:: len(self.fields)].copy()
            shape = len(bounds) - 1, self.dimensions
            part = sparse.csr_array((fields.data, fields.indices, bounds), shape)
            part.sum_duplicates()
            place = slice(filled, filled := filled + part.nnz)
            weights[place], columns[place] = part.data, part.indices
            lengths.append(np.diff(part.indptr))
        ends = np.concatenate([[0], *lengths]).cumsum().astype(index)
        shape = len(ends) - 1, self.dimensions
        return sparse.csr_array((weights[:filled], columns[:filled], ends), shape)

    def _fields_of(self, batch: _Counts) -> Matrix:
        """A row for each field of each text."""
        known = len(self.keys)
        column = np.searchsorted(self.keys, batch.keys)
        unseen = column == known
        unseen[~unseen] = self.keys[column[~unseen]] != batch.keys[~unseen]
        idf = self.idf[np.where(unseen, known, column)] * weights_by_kind(batch.keys, self.analyzer)
        column[unseen] = known + batch.keys[unseen] % _SPARE_COLUMNS
        counts = batch.counts.astype(np.float64)
        weights = idf[batch.terms] * (counts if self.analyzer == "char" else 1 + np.log(counts))
        field = np.arange(len(batch.lengths)).repeat(batch.lengths)
        if len(self.fields) > 1 and self.analyzer == "record":
            # A long field says more than a short one, but not in proportion.
            weights /= np.bincount(field, weights * weights)[field] ** 0.25
        if len(self.fields) > 1:
            weights *= np.where(batch.is_divided[:, None], self.fields, 1).ravel()[field]
        if self.factors is not None:
            weights *= self.factors[column][batch.terms]
        bounds, shape = np.append(0, batch.lengths.cumsum()), (len(batch.lengths), self.dimensions)
        return sparse.csr_array((weights.astype(np.float32), column[batch.terms], bounds), shape)


def _are_documents(texts: Sequence[str]) -> bool:
    lengths = [length for text in texts if (length := len(text.strip(FIELD_BREAK)))]
    return bool(lengths and np.median(lengths) >= _DOCUMENT_LENGTH)


def _batches(texts: Sequence[str]) -> Iterator[Sequence[str]]:
    start = size = 0
    for end, text in enumerate(texts):
        if size > _BATCH_CHARACTERS:
            yield texts[start:end]
            start, size = end, 0
        size += len(text) + 1
    yield texts[start:]


def _count(texts: Sequence[str], kind: TermKind, stop_words: frozenset[str], count: int) -> _Counts:
    """Each text as `count` fields."""
    is_divided, fields = [text.count(FIELD_BREAK) == count - 1 for text in texts], []
    for text, has_fields in zip(texts, is_divided, strict=True):
        fields += text.split(FIELD_BREAK) if has_fields else [text, *[""] * (count - 1)]
    rows, found = find_terms(fields, kind, stop_words)
    keys, terms = np.unique(found, return_inverse=True)
    entries, counts = np.unique(rows << 32 | terms, return_counts=True)
    return _Counts(
        keys,
        np.bincount(entries >> 32, minlength=len(fields)),
        (entries & 0xFFFFFFFF).astype(np.min_scalar_type(-len(keys) - 1)),
        counts.astype(np.min_scalar_type(counts.max(initial=0))),
        np.array(is_divided, bool),
    )


def _english_stop_words() -> frozenset[str]:
    from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS

    return frozenset(ENGLISH_STOP_WORDS)
