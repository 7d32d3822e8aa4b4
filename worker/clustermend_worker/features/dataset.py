"""A user's data, read and checked, as `load`, `simulate` and `demo` take it."""

from dataclasses import dataclass, field

from clustermend.data.arrays import Linkage
from clustermend.data.similarity import Matrix, Similarity
from clustermend.options import Measure
from clustermend_worker.features.records import kept_fields, pack_record, unpack_record, with_breaks
from clustermend_worker.features.text import TextEmbedder


@dataclass(frozen=True, slots=True)
class Dataset:
    """Items in the order of their file. Every list has an entry for each of them.

    Attributes:
        ids: distinct.
        clusters: each item's cluster id; None makes it a singleton. None if no column was read.
        truth: each item's audited label, or None for one not audited. None without `--truth`.
        texts: each item's text, where the features were made from text.
        similarity: the prepared features. None only if there is a linkage matrix.
        measure: how the features were prepared.
        embedder: an `Embedder` as bytes, where the features were made from text.
        linkage: the user's own tree, checked.
        columns, text_columns: the names of the fields, and of those among them that make the text.
        embed: the name of the sentence model, if it is one.
        records: each item's fields, as MessagePack. None if it has only `texts`, or neither.
        read_with: the flags that said which columns hold the ids and the clusters.
    """

    ids: list[str]
    clusters: list[str | None] | None
    truth: list[str | None] | None
    texts: list[str] | None
    similarity: Similarity | None
    measure: Measure = "cosine"
    embedder: bytes | None = None
    linkage: Linkage | None = None
    columns: tuple[str, ...] = ()
    text_columns: tuple[str, ...] = ()
    records: list[bytes] | None = None
    embed: str | None = None
    read_with: dict[str, str] = field(default_factory=dict)

    def labels(self) -> list[str | int]:
        """Each item's cluster. One that has none gets its row number, which equals no id."""
        return [row if name is None else name for row, name in enumerate(self.clusters or ())]

    def by_field(self) -> list[Matrix] | None:
        """The tf-idf vectors of each text column, if there are several."""
        if len(self.text_columns) < 2 or self.embed or not (self.embedder and self.records):
            return None
        records = map(unpack_record, self.records)
        texts = [with_breaks([r.get(name, "") for name in self.text_columns]) for r in records]
        return TextEmbedder.from_bytes(self.embedder).by_field(texts)

    def packed_records(self) -> list[bytes]:
        """As they are stored."""
        if self.records is None and self.texts is not None:
            return [pack_record(kept_fields(["text"], [text])) for text in self.texts]
        return self.records or [b""] * len(self.ids)
