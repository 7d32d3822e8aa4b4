"""The head: the one hash that says which load and tree are current, and holds the totals."""

from dataclasses import dataclass
from typing import Any

import msgspec

from clustermend_worker.errors import Behind, NotLoaded, UserError
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import FORMAT, Manifest, TreeInfo

SERVING, BEHIND = b"serving", b"behind"

PLACEMENT_RULE_FIELD = "placement"
"""The head field with the learnt placement rule: its weight, its threshold and the item count."""


@dataclass(frozen=True, slots=True)
class Head:
    """The head at one instant."""

    collection: str
    manifest: Manifest
    tree: TreeInfo | None
    fields: dict[str, bytes]

    @classmethod
    def parse(cls, collection: str, reply: list[Any]) -> "Head":
        """From the reply to HGETALL."""
        fields = {name.decode(): value for name, value in zip(reply[::2], reply[1::2], strict=True)}
        if (found := int(fields.get("format", FORMAT))) > FORMAT:
            raise UserError(
                f"collection {collection} is stored in format {found}, and this clustermend reads "
                f"up to format {FORMAT}: upgrade clustermend"
            )
        if "manifest" not in fields:
            raise NotLoaded(f"collection {collection} is not loaded: run `clustermend load FILE`")
        manifest = msgspec.json.decode(fields["manifest"], type=Manifest)
        tree = msgspec.json.decode(fields["tree"], type=TreeInfo | None)
        return cls(collection, manifest, tree, fields)

    @property
    def keys(self) -> Keys:
        return Keys(self.collection, self.manifest.generation)

    @property
    def basis(self) -> dict[str, bytes]:
        """The fields that change when the collection is replaced, rebuilt, migrated or halted."""
        return {name: self.fields[name] for name in ("format", "manifest", "tree", "state")}

    @property
    def is_migrated(self) -> bool:
        """Whether it is in today's format. One that is not can be read, but not edited."""
        return self.count("format") == FORMAT and "migrating" not in self.fields

    @property
    def errors(self) -> dict[str, int] | None:
        """δo, δu and δcc on the audited items, under the names that `Errors` gives them."""
        if not self.manifest.audited:
            return None
        return {name: self.count(name) for name in ("over", "under", "pairs")}

    def require_serving(self) -> None:
        if self.fields["state"] != SERVING:
            raise behind(self.collection)

    def require_editable(self) -> None:
        """Raise unless the collection is being served and is in the current format."""
        self.require_serving()
        if not self.is_migrated:
            raise UserError(
                "this collection is in an earlier format: start a worker, which migrates it"
            )

    def count(self, name: str) -> int:
        return int(self.fields.get(name, 0))


def behind(collection: str) -> Behind:
    return Behind(
        f"Redis has lost edits of collection {collection} that were published: "
        "run `clustermend catch-up` to restore them from Kafka"
    )


def read_head(redis: Redis) -> Head:
    return Head.parse(redis.settings.collection, redis.call("HGETALL", redis.keys.head))


def unknown_to_tree(redis: Redis, head: Head) -> int:
    """How many items came, or got new features, after the global tree was built."""
    return 0 if head.tree is None else int(redis.call("SCARD", head.keys.not_in_tree))
