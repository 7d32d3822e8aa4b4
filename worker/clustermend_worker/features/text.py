"""Turning text into tf-idf vectors, both for the items at load and for those added later.

Each term that is seen at load gets a column. A term that first appears later is hashed into one of
a fixed number of spare columns, with the idf of the rarest terms. Two new items that share new
terms are therefore similar.

Each field of a record is weighted separately, and the fields' vectors are then added. All fields
share the same columns, so a value still matches if it is in the wrong field or in a text that has
no fields.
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
"""The values of `--analyzer`. Fitting with `char` gives terms of the kind `record`."""

FORMAT = 2
"""The version of the stored form that `TextEmbedder.to_bytes` writes."""
_SPARE_COLUMNS = 16_381
"""The number of columns for unseen terms. It is prime, so all of a key affects the remainder."""
_DOCUMENT_LENGTH = 200
"""The median length, in characters, from which `auto` compares texts by words and not 3-grams."""
BATCH_CHARACTERS = 250_000
"""The amount of text that is analysed at a time, which bounds the temporary arrays."""


class _Stored(msgspec.Struct):
    """The stored form of a `TextEmbedder`, as a MessagePack map. Field names must not change."""

    analyzer: TermKind
    stop_words: list[str]
    keys: bytes
    idf: bytes
    fields: tuple[float, ...] = (1.0,)
    factors: bytes = b""


@dataclass(frozen=True, slots=True)
class _TermCounts:
    """The term frequencies of a batch of texts: a sparse matrix with a row for each text's field.

    Attributes:
        keys: the distinct terms of the batch, in ascending order.
        lengths: the number of distinct terms in each field, text after text.
        terms: those terms, field after field, as indexes into `keys`.
        counts: how often each entry of `terms` occurs in its field.
        has_fields: for each text, whether it was divided into the expected number of fields. If
            not, the whole text counts as the first field.
    """

    keys: TermKeys
    lengths: Ints
    terms: Ints
    counts: Ints
    has_fields: NDArray[np.bool_]


@dataclass(frozen=True, slots=True, eq=False)
class TextEmbedder:
    """A fitted tf-idf model. Its vectors are not normalized: `prepare` scales them to length 1.

    Attributes:
        keys: the terms that `fit` saw, in ascending order. A term's index is its column.
        idf: the inverse document frequency of each term, and last that of any unseen term.
        fields: the weight of each field, which is 1 until weights are learnt from feedback.
        factors: the learnt weight of each column, or None if none have been learnt.
    """

    analyzer: TermKind
    stop_words: frozenset[str]
    keys: TermKeys
    idf: NDArray[np.float32]
    fields: tuple[float, ...] = (1.0,)
    factors: NDArray[np.float32] | None = None

    @classmethod
    def fit(cls, texts: Sequence[str], analyzer: Analyzer = "auto") -> tuple[Self, Matrix]:
        """Learn the vocabulary and the idf, and return the embedder and the texts' vectors.

        `auto` uses words if the median text is long, and characters otherwise. The first text sets
        the number of fields.
        """
        if analyzer not in get_args(Analyzer):
            raise ValueError(f"analyzer must be auto, word or char, not {analyzer!r}")
        by_words = analyzer == "word" or (analyzer == "auto" and _are_documents(texts))
        kind: TermKind = "word" if by_words else "record"
        stop_words = _english_stop_words() if by_words else frozenset()
        field_count = texts[0].count(FIELD_BREAK) + 1
        batches = [_count_terms(batch, kind, stop_words, field_count) for batch in _batches(texts)]

        keys, column = np.unique(np.concatenate([b.keys for b in batches]), return_inverse=True)
        # A term's document frequency counts the fields that have it, up to the number of texts.
        # The extra entry at the end has a frequency of 0, and gives the idf of unseen terms.
        per_batch = [np.bincount(batch.terms, minlength=len(batch.keys)) for batch in batches]
        frequency = np.bincount(column, np.concatenate(per_batch), len(keys) + 1)
        idf = np.log((1 + len(texts)) / (1 + frequency.clip(max=len(texts)))) + 1
        embedder = cls(kind, stop_words, keys, idf.astype(np.float32), (1.0,) * field_count)
        return embedder, embedder._text_vectors(batches)

    @property
    def dimensions(self) -> int:
        """The number of columns in every vector."""
        return len(self.keys) + _SPARE_COLUMNS

    def embed(self, texts: Sequence[str]) -> Matrix:
        """Return a float32 `csr_array` with a row for each text, as `fit` does for its texts."""
        return self._text_vectors([self._count(batch) for batch in _batches(texts)])

    def by_field(self, texts: Sequence[str]) -> list[Matrix]:
        """Return a matrix for each field. The matrices add up to the result of `embed`."""
        parts = [self._field_vectors(self._count(batch)) for batch in _batches(texts)]
        interleaved = sparse.vstack(parts, format="csr")
        field_count = len(self.fields)
        return [interleaved[field::field_count] for field in range(field_count)]

    def reweighed(self, terms: Floats, fields: Floats) -> Self:
        """Return a copy whose weights are multiplied by a factor for each column and each field."""
        factors = (terms if self.factors is None else terms * self.factors).astype(np.float32)
        return replace(self, fields=tuple((self.fields * fields).tolist()), factors=factors)

    def to_bytes(self) -> bytes:
        """Serialize the embedder as a version byte followed by compressed MessagePack."""
        stored = _Stored(
            analyzer=self.analyzer,
            stop_words=sorted(self.stop_words),
            keys=self.keys.astype("<u8").tobytes(),
            idf=self.idf.astype("<f4").tobytes(),
            fields=self.fields,
            factors=b"" if self.factors is None else self.factors.astype("<f4").tobytes(),
        )
        return bytes([FORMAT]) + zlib.compress(msgspec.msgpack.encode(stored), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Restore an embedder from the result of `to_bytes`, in this or an earlier format."""
        if data and data[0] > FORMAT:
            raise ValueError(f"the text model has format {data[0]}; this version reads {FORMAT}")
        try:
            stored = msgspec.msgpack.decode(zlib.decompress(data[1:]), type=_Stored)
        except (zlib.error, msgspec.DecodeError) as error:
            raise ValueError(f"the text model is damaged: {error}") from None
        keys = np.frombuffer(stored.keys, "<u8")
        idf = np.frombuffer(stored.idf, "<f4")
        factors = np.frombuffer(stored.factors, "<f4") if stored.factors else None
        return cls(stored.analyzer, frozenset(stored.stop_words), keys, idf, stored.fields, factors)

    def _count(self, texts: Sequence[str]) -> _TermCounts:
        return _count_terms(texts, self.analyzer, self.stop_words, len(self.fields))

    def _text_vectors(self, batches: list[_TermCounts]) -> Matrix:
        """Return one matrix with a row for each text of the batches.

        The list is emptied along the way, so that each batch's memory is freed once it is used.
        """
        max_entries = sum(len(batch.terms) for batch in batches)
        index_type = np.int32 if max_entries < 2**31 else np.int64
        weights = np.empty(max_entries, np.float32)
        columns = np.empty(max_entries, index_type)
        row_lengths = []
        filled = 0
        while batches:
            fields = self._field_vectors(batches.pop(0))
            # A text's fields are consecutive rows, so dropping the bounds between them joins them.
            bounds = fields.indptr[:: len(self.fields)].copy()
            shape = len(bounds) - 1, self.dimensions
            part = sparse.csr_array((fields.data, fields.indices, bounds), shape)
            part.sum_duplicates()
            end = filled + part.nnz
            weights[filled:end] = part.data
            columns[filled:end] = part.indices
            filled = end
            row_lengths.append(np.diff(part.indptr))
        indptr = np.concatenate([[0], *row_lengths]).cumsum().astype(index_type)
        shape = len(indptr) - 1, self.dimensions
        return sparse.csr_array((weights[:filled], columns[:filled], indptr), shape)

    def _field_vectors(self, batch: _TermCounts) -> Matrix:
        """Return the tf-idf matrix with a row for each field of each text in the batch."""
        # Find the column and the idf of each distinct term.
        known = len(self.keys)
        column = np.searchsorted(self.keys, batch.keys)
        unseen = column == known
        unseen[~unseen] = self.keys[column[~unseen]] != batch.keys[~unseen]
        idf = self.idf[np.where(unseen, known, column)] * weights_by_kind(batch.keys, self.analyzer)
        column[unseen] = known + batch.keys[unseen] % _SPARE_COLUMNS

        # The term frequency is sublinear, except for the plain 3-grams of format 1.
        counts = batch.counts.astype(np.float64)
        weights = idf[batch.terms] * (counts if self.analyzer == "char" else 1 + np.log(counts))

        row = np.arange(len(batch.lengths)).repeat(batch.lengths)
        if len(self.fields) > 1:
            if self.analyzer == "record":
                # A long field says more than a short one, but not in proportion. So each field is
                # divided by the square root of its norm.
                weights /= np.bincount(row, weights * weights)[row] ** 0.25
            weights *= np.where(batch.has_fields[:, None], self.fields, 1).ravel()[row]
        if self.factors is not None:
            weights *= self.factors[column][batch.terms]

        indptr = np.append(0, batch.lengths.cumsum())
        shape = len(batch.lengths), self.dimensions
        return sparse.csr_array((weights.astype(np.float32), column[batch.terms], indptr), shape)


def _are_documents(texts: Sequence[str]) -> bool:
    """Return whether the median of the non-empty texts is long enough to compare by words."""
    lengths = [length for text in texts if (length := len(text.strip(FIELD_BREAK)))]
    return bool(lengths and np.median(lengths) >= _DOCUMENT_LENGTH)


def _batches(texts: Sequence[str]) -> Iterator[Sequence[str]]:
    """Yield consecutive slices of the texts, each with about `BATCH_CHARACTERS` characters."""
    start = size = 0
    for end, text in enumerate(texts):
        if size > BATCH_CHARACTERS:
            yield texts[start:end]
            start = end
            size = 0
        size += len(text) + 1
    yield texts[start:]


def _count_terms(
    texts: Sequence[str], kind: TermKind, stop_words: frozenset[str], field_count: int
) -> _TermCounts:
    """Split each text into `field_count` fields, and count the terms in each field."""
    has_fields = [text.count(FIELD_BREAK) == field_count - 1 for text in texts]
    fields = []
    for text, is_divided in zip(texts, has_fields, strict=True):
        fields += text.split(FIELD_BREAK) if is_divided else [text, *[""] * (field_count - 1)]
    rows, occurrences = find_terms(fields, kind, stop_words)
    keys, terms = np.unique(occurrences, return_inverse=True)
    # With a field and a term packed into one integer, a single sort counts all such pairs.
    entries, counts = np.unique(rows << 32 | terms, return_counts=True)
    # All batches are held in memory at once, so they use the smallest integer types that fit.
    return _TermCounts(
        keys=keys,
        lengths=np.bincount(entries >> 32, minlength=len(fields)),
        terms=(entries & 0xFFFFFFFF).astype(np.min_scalar_type(-len(keys) - 1)),
        counts=counts.astype(np.min_scalar_type(counts.max(initial=0))),
        has_fields=np.array(has_fields, bool),
    )


def _english_stop_words() -> frozenset[str]:
    # scikit-learn is slow to import, and only fitting by words needs it.
    from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS

    return frozenset(ENGLISH_STOP_WORDS)
