"""Making the sync baseline from a data set. `store/baseline.py` describes and stores it."""

from collections.abc import Collection, Iterator
from itertools import pairwise

import numpy as np

from clustermend.data.arrays import Ints
from clustermend.data.similarity import Vectors
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.store import baseline
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys


def baseline_of(dataset: Dataset, groups: Ints) -> baseline.Entries:
    """Return a baseline entry for each item of a data set. `groups` numbers their clusters."""
    items = baseline.digests(item.encode() for item in dataset.ids)
    return baseline.make_entries(items, baseline.digests(_contents(dataset)), groups)


def drop_from_baseline(redis: Redis, keys: Keys, items: Collection[str]) -> None:
    """Delete these items' entries, so that the next sync treats them as new in the upstream."""
    if items and (entries := baseline.read(redis, keys)) is not None:
        is_dropped = np.isin(entries["item"], baseline.digests(item.encode() for item in items))
        baseline.write(redis, keys, entries[~is_dropped])


def _contents(dataset: Dataset) -> Iterator[bytes]:
    """Yield for each item the bytes that a sync compares to see whether the item has changed.

    Those are its record, and its vector if the file gives vectors. Pair scores are left out,
    because one new item would make all its neighbours look changed.
    """
    records, similarity = dataset.packed_records(), dataset.similarity
    if dataset.texts is not None or not isinstance(similarity, Vectors):
        return iter(records)
    data = similarity.data
    if isinstance(data, np.ndarray):
        vectors = (row.tobytes() for row in data)
    else:
        columns = data.indices.astype(np.int32)
        spans = pairwise(data.indptr.tolist())
        vectors = (columns[a:b].tobytes() + data.data[a:b].tobytes() for a, b in spans)
    return (record + vector for record, vector in zip(records, vectors, strict=True))
