"""The two kinds of embedder that turn a collection's texts into vectors, and loading either."""

from typing import TypeAlias

from clustermend_worker.features.sentences import STORED_PREFIX, SentenceEmbedder
from clustermend_worker.features.text import TextEmbedder

Embedder: TypeAlias = TextEmbedder | SentenceEmbedder


def embedder_from(data: bytes, model_location: str | None = None) -> Embedder:
    """Restore an embedder of either kind from the result of its `to_bytes`.

    Args:
        model_location: the setting `embed_model`, which only a sentence model uses.
    """
    if data.startswith(STORED_PREFIX):
        return SentenceEmbedder.from_bytes(data, model_location)
    return TextEmbedder.from_bytes(data)
