"""What turns a collection's texts into vectors."""

from typing import TypeAlias

from clustermend_worker.features.sentences import MARK, SentenceEmbedder
from clustermend_worker.features.text import TextEmbedder

Embedder: TypeAlias = TextEmbedder | SentenceEmbedder


def embedder_from(data: bytes, place: str | None = None) -> Embedder:
    """The inverse of either's `to_bytes`. `place` is the setting `embed_model`."""
    if data.startswith(MARK):
        return SentenceEmbedder.from_bytes(data, place)
    return TextEmbedder.from_bytes(data)
