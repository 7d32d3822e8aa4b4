"""The head: the one hash that says which load and tree are current, and holds the totals."""

from dataclasses import dataclass
from typing import Any

import msgspec

from clustermend_worker.errors import EditsLost, NotLoaded, UserError
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import FORMAT, Manifest, TreeInfo

# The values of the head's field "state". Workers halt while it is BEHIND, which means that Redis
# has lost edits that were published.
SERVING = b"serving"
BEHIND = b"behind"

MIGRATING_FIELD = "migrating"
"""The head field that holds the earlier format's number while a migration is unfinished."""

SYNCING_FIELD = "syncing"
"""The head field that is set while some of a sync's events may still be waiting in Kafka."""

PLACEMENT_RULE_FIELD = "placement"
"""The head field with the learnt placement rule: its weight, its threshold and the item count."""


@dataclass(frozen=True, slots=True)
class Head:
    """The contents of the head at one instant. `fields` has every field as it is stored."""

    collection: str
    manifest: Manifest
    tree: TreeInfo | None
    fields: dict[str, bytes]

    @classmethod
    def parse(cls, collection: str, reply: list[Any]) -> "Head":
        """Parse the reply to HGETALL on the head.

        Raises NotLoaded if there is no collection, and UserError if its format is too new.
        """
        fields = {name.decode(): value for name, value in zip(reply[::2], reply[1::2], strict=True)}
        stored = int(fields.get("format", FORMAT))
        if stored > FORMAT:
            raise UserError(
                f"collection {collection} is stored in format {stored}, and this clustermend reads "
                f"up to format {FORMAT}: upgrade clustermend"
            )
        if "manifest" not in fields:
            raise NotLoaded(f"collection {collection} is not loaded: run `clustermend load FILE`")
        manifest = msgspec.json.decode(fields["manifest"], type=Manifest)
        tree = msgspec.json.decode(fields["tree"], type=TreeInfo | None)
        return cls(collection, manifest, tree, fields)

    @property
    def keys(self) -> Keys:
        """The keys of the current load."""
        return Keys(self.collection, self.manifest.generation)

    @property
    def basis(self) -> dict[str, bytes]:
        """The fields that change when the collection is replaced, rebuilt, migrated or halted.

        A transaction expects these, so that it fails if any of that has happened since the read.
        """
        return {name: self.fields[name] for name in ("format", "manifest", "tree", "state")}

    @property
    def is_migrated(self) -> bool:
        """Whether the collection is in the current format. An older one is read-only."""
        return self.count("format") == FORMAT and MIGRATING_FIELD not in self.fields

    @property
    def errors(self) -> dict[str, int] | None:
        """δo, δu and δcc on the audited items, named as in `Errors`. None without an audit."""
        if not self.manifest.audited:
            return None
        return {name: self.count(name) for name in ("over", "under", "pairs")}

    def require_serving(self) -> None:
        """Raise EditsLost if the workers are halted because Redis has lost edits."""
        if self.fields["state"] != SERVING:
            raise lost_edits_error(self.collection)

    def require_editable(self) -> None:
        """Raise unless the collection is being served and is in the current format."""
        self.require_serving()
        if not self.is_migrated:
            raise UserError(
                "this collection is in an earlier format: start a worker, which migrates it"
            )

    def count(self, name: str) -> int:
        """Return a total or a counter, such as "items" or "edits". A missing one is 0."""
        return int(self.fields.get(name, 0))


def lost_edits_error(collection: str) -> EditsLost:
    """Return the error that tells the user to restore lost edits from Kafka."""
    return EditsLost(
        f"Redis has lost edits of collection {collection} that were published: "
        "run `clustermend catch-up` to restore them from Kafka"
    )


def read_head(redis: Redis) -> Head:
    """Return the head as it is now. Raises NotLoaded if there is no collection."""
    return Head.parse(redis.settings.collection, redis.call("HGETALL", redis.keys.head))


def unknown_to_tree(redis: Redis, head: Head) -> int:
    """Count the items that were added, or got new features, after the global tree was built."""
    return 0 if head.tree is None else int(redis.call("SCARD", head.keys.not_in_tree))


def mark_sync_started(redis: Redis) -> None:
    """Record that a sync is about to send events, in case it dies before they are applied."""
    redis.call("HSET", redis.keys.head, SYNCING_FIELD, 1)


def mark_sync_finished(redis: Redis) -> None:
    """Record that none of a sync's events is still waiting in Kafka."""
    redis.call("HDEL", redis.keys.head, SYNCING_FIELD)
