"""The settings that decide an edit, and whether they suit a stored collection."""

from msgspec import Struct, json, structs

from clustermend.options import MODELS_NEEDING_FEATURES
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.transaction import Transaction

_FIELD = "editor"  # Its name in the head, which is part of the stored format.


class EditSettings(Struct, frozen=True, kw_only=True):
    """Workers leave theirs in the head, so that a dry run can edit as they would."""

    model: str
    eta: float
    tree: str | None
    require_guard: bool
    max_moved: int | None
    on_conflict: str = "overrule"
    place_new_items: bool = False
    place_threshold: float | None = None
    trusted_actors: str | None = None
    max_held_reports: int = 10_000


def store_workers_settings(redis: Redis, settings: Settings) -> None:
    own = EditSettings(**{name: getattr(settings, name) for name in EditSettings.__struct_fields__})
    transaction = Transaction(even_when_full=True)
    transaction.put(redis.keys.head, {_FIELD: json.encode(own)})
    transaction.run(redis)


def with_workers_settings(head: Head, settings: Settings) -> Settings:
    """The settings, with the workers' in place of those that were not given."""
    if _FIELD not in head.fields:
        return settings
    theirs = structs.asdict(json.decode(head.fields[_FIELD], type=EditSettings))
    given = settings.model_fields_set
    return settings.model_copy(update={n: v for n, v in theirs.items() if n not in given})


def mismatch(head: Head, settings: Settings) -> str | None:
    """Why these settings cannot edit this collection, if they cannot."""
    name = head.collection
    if head.manifest.features == "none" and (
        settings.tree == "local" or settings.model in MODELS_NEEDING_FEATURES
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
