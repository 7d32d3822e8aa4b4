"""Describing a data set in the manifest that is stored with it."""

import secrets
from typing import Literal

import numpy as np

from clustermend.data.similarity import Scores
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.store.layout import Manifest


def manifest_of(dataset: Dataset, id_prefix: str) -> Manifest:
    """Return the manifest for a data set, with a new generation and no time of loading yet."""
    features: Literal["text", "vectors", "pairs", "none"] = "none"
    dimensions = 0
    precision = "<f4"
    sparse = False
    if dataset.similarity is not None:
        data = dataset.similarity.data
        precision = data.dtype.newbyteorder("<").str
        if isinstance(dataset.similarity, Scores):
            features = "pairs"
            sparse = True
        else:
            features = "vectors" if dataset.embedder is None else "text"
            dimensions = int(data.shape[1])
            sparse = not isinstance(data, np.ndarray)
    return Manifest(
        generation=secrets.token_hex(6),
        loaded_at=0,
        features=features,
        measure=dataset.measure,
        dimensions=dimensions,
        precision=precision,
        sparse=sparse,
        audited=dataset.truth is not None,
        id_prefix=id_prefix,
        columns=dataset.columns,
        text_columns=dataset.text_columns,
        embed=dataset.embed,
        read_with=dataset.read_with,
    )
