"""A file as the upstream's word: what `load` and `sync` remember of it."""

from collections.abc import Collection, Iterator
from itertools import pairwise

import numpy as np

from clustermend.data.arrays import Ints
from clustermend.data.similarity import Vectors
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.store import upstream
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys


def entries_of(dataset: Dataset, groups: Ints) -> upstream.Entries:
    items = upstream.digests(item.encode() for item in dataset.ids)
    return upstream.entries_of(items, upstream.digests(_contents(dataset)), groups)


def forget(redis: Redis, keys: Keys, items: Collection[str]) -> None:
    """Have the next sync take these items as if the upstream had never spoken of them."""
    if items and (entries := upstream.read(redis, keys)) is not None:
        gone = np.isin(entries["item"], upstream.digests(item.encode() for item in items))
        upstream.write(redis, keys, entries[~gone])


def _contents(dataset: Dataset) -> Iterator[bytes]:
    """What makes an item differ. Not pair scores: a new item would change all its neighbours."""
    records, similarity = dataset.packed_records(), dataset.similarity
    if dataset.texts is not None or not isinstance(similarity, Vectors):
        return iter(records)
    if isinstance(data := similarity.data, np.ndarray):
        vectors = (row.tobytes() for row in data)
    else:
        columns, spans = data.indices.astype(np.int32), pairwise(data.indptr.tolist())
        vectors = (columns[a:b].tobytes() + data.data[a:b].tobytes() for a, b in spans)
    return (record + vector for record, vector in zip(records, vectors, strict=True))
