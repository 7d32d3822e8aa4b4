"""A user's data after it has been read and checked, as `load`, `simulate` and `demo` use it."""

from dataclasses import dataclass, field

from clustermend.data.arrays import Linkage
from clustermend.data.similarity import Matrix, Similarity
from clustermend.options import Measure
from clustermend_worker.features.records import (
    join_fields,
    limit_fields,
    pack_record,
    unpack_record,
)
from clustermend_worker.features.text import TextEmbedder


@dataclass(frozen=True, slots=True)
class Dataset:
    """Items and their features. Every list has one entry for each item, in the file's order.

    Attributes:
        ids: the items' ids, which are distinct.
        clusters: each item's cluster id, or None for a singleton. The whole list is None if no
            column of cluster ids was read.
        truth: each item's true label, or None if the item is not audited. The whole list is None
            without `--truth`.
        texts: each item's text, if the features are made from text.
        similarity: the prepared features, or None if the data set has none, as with a bare tree.
        measure: the similarity measure that the features were prepared for.
        embedder: the serialized `Embedder`, if the features were made from text.
        linkage: the user's own tree, already checked.
        columns: the names of the records' fields.
        text_columns: the names of the fields that make up the text.
        records: each item's fields, packed by `pack_record`. It is None if the items have no
            fields, or only `texts`.
        embed: the name of the sentence model, if one is used.
        read_with: the values of `--id`, `--cluster` and `--unclustered`, which `sync` reuses.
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
        """Return each item's cluster id. A singleton gets its row number, which equals no id."""
        return [row if name is None else name for row, name in enumerate(self.clusters or ())]

    def by_field(self) -> list[Matrix] | None:
        """Return a tf-idf matrix for each text column, or None unless tf-idf has several."""
        if len(self.text_columns) < 2 or self.embed or not (self.embedder and self.records):
            return None
        texts = [
            join_fields([record.get(name, "") for name in self.text_columns])
            for record in map(unpack_record, self.records)
        ]
        return TextEmbedder.from_bytes(self.embedder).by_field(texts)

    def packed_records(self) -> list[bytes]:
        """Return each item's record as it is stored. A text without fields becomes one field."""
        if self.records is None and self.texts is not None:
            return [pack_record(limit_fields(["text"], [text])) for text in self.texts]
        return self.records or [b""] * len(self.ids)
