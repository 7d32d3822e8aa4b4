"""The manifest that describes a data set once it is stored."""

import secrets
from typing import Literal

import numpy as np

from clustermend.data.similarity import Scores
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.store.layout import Manifest


def manifest_of(dataset: Dataset, id_prefix: str) -> Manifest:
    features: Literal["text", "vectors", "pairs", "none"] = "none"
    dimensions, precision, sparse = 0, "<f4", False
    if dataset.similarity is not None:
        data = dataset.similarity.data
        precision = data.dtype.newbyteorder("<").str
        if isinstance(dataset.similarity, Scores):
            features, sparse = "pairs", True
        else:
            features = "vectors" if dataset.embedder is None else "text"
            dimensions, sparse = int(data.shape[1]), not isinstance(data, np.ndarray)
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
