"""What a worker keeps of a collection between batches. All of it can be read again."""

from functools import cached_property
from typing import TYPE_CHECKING

from msgspec import Struct, json, structs

from clustermend.models import choose_model
from clustermend.tree import Tree
from clustermend_worker.problems import UserError
from clustermend_worker.settings import Settings
from clustermend_worker.store.blobs import read_blob, read_tree
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head

if TYPE_CHECKING:
    from clustermend_worker.features.text import TextEmbedder


class Editor(Struct, frozen=True):
    """The settings that decide an edit. Workers leave theirs in the head, for dry runs."""

    model: str
    eta: float
    tree: str | None
    require_guard: bool
    max_moved: int | None

    @classmethod
    def of(cls, settings: Settings) -> "Editor":
        return cls(*(getattr(settings, name) for name in cls.__struct_fields__))


def as_the_workers(head: Head, settings: Settings) -> Settings:
    """The settings, with the workers' in place of those that were not given."""
    if "editor" not in head.fields:
        return settings
    theirs = structs.asdict(json.decode(head.fields["editor"], type=Editor))
    given = {n for n in settings.model_fields_set if n in theirs}
    return settings.model_copy(update={n: v for n, v in theirs.items() if n not in given})


class Collection:
    """One load with one tree, and the model that edits it."""

    def __init__(self, redis: Redis, settings: Settings) -> None:
        self.settings = settings
        self.head = read_head(redis)
        self.keys = self.head.keys
        self.manifest = self.head.manifest
        self.model = choose_model(settings.model, settings.eta)
        self._redis = redis
        if problem := mismatch(self.head, settings):
            raise UserError(problem)
        self.tree: Tree | None = None
        if self.head.tree is not None and settings.tree != "local":
            self.tree = read_tree(redis, self.keys, self.head.tree.token)

    @cached_property
    def embedder(self) -> "TextEmbedder":
        from clustermend_worker.features.text import TextEmbedder

        return TextEmbedder.from_bytes(bytes(read_blob(self._redis, self.keys.embedder, "state")))


def mismatch(head: Head, settings: Settings) -> str | None:
    """Why these settings cannot edit this collection, if they cannot."""
    name = head.collection
    if head.manifest.features == "none" and (
        settings.tree == "local" or settings.model == "threshold"
    ):
        return (
            f"collection {name} was loaded as a bare tree, and local trees and the threshold model "
            "need features: load it with --text, --vectors or --pairs too"
        )
    if head.tree is None and settings.tree in ("global", "robust"):
        return (
            f"tree is {settings.tree}, but collection {name} was loaded without one: "
            f"run `clustermend rebuild --tree {settings.tree}`, or use the local tree"
        )
    return None
