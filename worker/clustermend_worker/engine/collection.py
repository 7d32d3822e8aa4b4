"""What a process keeps of a collection between batches. All of it can be made again from Redis."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from clustermend.data.similarity import Matrix, prepare
from clustermend.models.registry import Model, choose_model
from clustermend.trees.tree import Tree
from clustermend_worker.engine.edit_settings import mismatch
from clustermend_worker.engine.neighbour_index import LiveIndex
from clustermend_worker.errors import UserError
from clustermend_worker.features.embedders import Embedder, embedder_from
from clustermend_worker.settings import Settings
from clustermend_worker.store.blobs import read_blob, read_tree
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import Manifest
from clustermend_worker.store.placement_rule import LearntRule
from clustermend_worker.store.row_lookup import LastWritten


@dataclass
class Collection:
    """An open collection: one load, with one global tree, and the model that edits it.

    Attributes:
        tree: the global tree, or None if edits use local trees.
        heartbeat: long work calls this now and then, to show that the process is not stuck.
        learnt_rule: the placement rule that this process learnt last, if it has learnt any.
        last_written: the last large cluster that this process wrote, still decoded.
    """

    redis: Redis
    settings: Settings
    head: Head
    model: Model
    tree: Tree | None
    heartbeat: Callable[[], None] = lambda: None
    learnt_rule: LearntRule | None = None
    last_written: LastWritten = field(default_factory=LastWritten)
    _embedded: dict[str, Matrix] = field(default_factory=dict)

    @cached_property
    def keys(self) -> Keys:
        return self.head.keys

    @property
    def manifest(self) -> Manifest:
        return self.head.manifest

    @cached_property
    def embedder(self) -> Embedder:
        """The text model, which is read when the first text is added."""
        state = bytes(read_blob(self.redis, self.keys.embedder, "state"))
        return embedder_from(state, self.settings.embed_model)

    @cached_property
    def neighbours(self) -> LiveIndex:
        """The neighbour index, which is built when the first item is placed."""
        return LiveIndex(self.redis, self.head, self.heartbeat)

    def embed_ahead(self, texts: list[str]) -> None:
        """Embed texts together, which is far quicker than one by one, and cache their vectors."""
        matrix = prepare(self.embedder.embed(texts), self.manifest.measure).data
        self._embedded = {text: matrix[at : at + 1] for at, text in enumerate(texts)}

    def embedded(self, text: str) -> Matrix:
        """Return a text's vector, as a matrix of one row."""
        if text not in self._embedded:
            self.embed_ahead([text])
        return self._embedded[text]


def open_collection(redis: Redis, settings: Settings) -> Collection:
    """Read the head and the global tree. Raises Conflict if the tree is replaced meanwhile."""
    head = read_head(redis)
    if problem := mismatch(head, settings):
        raise UserError(problem)
    tree = None
    if head.tree is not None and settings.tree != "local":
        tree = read_tree(redis, head.keys, head.tree)
    return Collection(redis, settings, head, choose_model(settings.model, settings.eta), tree)
