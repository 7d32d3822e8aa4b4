"""The settings that decide what an edit does, and whether they suit a stored collection."""

from msgspec import Struct, json, structs

from clustermend.options import MODELS_NEEDING_FEATURES
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head
from clustermend_worker.store.transaction import Transaction

_FIELD = "editor"  # This name of the head's field is part of the stored format.


class EditSettings(Struct, frozen=True, kw_only=True):
    """The settings that affect edits.

    Workers store their values in the head, so that a dry run can edit just as the workers would.
    """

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
    """Store a worker's edit settings in the head."""
    own = EditSettings(**{name: getattr(settings, name) for name in EditSettings.__struct_fields__})
    transaction = Transaction(even_when_full=True)
    transaction.put(redis.keys.head, {_FIELD: json.encode(own)})
    transaction.run(redis)


def with_workers_settings(head: Head, settings: Settings) -> Settings:
    """Return the settings, with the workers' value for each edit setting that was not given."""
    if _FIELD not in head.fields:
        return settings
    stored = structs.asdict(json.decode(head.fields[_FIELD], type=EditSettings))
    given = settings.model_fields_set
    return settings.model_copy(update={n: v for n, v in stored.items() if n not in given})


def mismatch(head: Head, settings: Settings) -> str | None:
    """Return why these settings cannot edit this collection, or None if they can."""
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
