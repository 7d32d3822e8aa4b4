"""The names of a collection's keys. docs/reference/storage.md says what each holds."""


class Keys:
    """The names of a collection's keys.

    They share a hash tag, so Redis Cluster keeps them in one slot. Users' ids are never part of a
    key's name. Without a `generation`, only the keys that outlive a load are meaningful.
    """

    def __init__(self, collection: str, generation: str = "") -> None:
        # These keys outlive a load that replaces the collection.
        root = f"clustermend:{{{collection}}}"
        self.head = f"{root}:head"
        self.receipts = f"{root}:receipts"
        self.receipt_log = f"{root}:receipt-log"
        self.departures = f"{root}:departures"
        self.departure_log = f"{root}:departure-log"
        self.outbox = f"{root}:outbox"
        self.outbox_records = f"{root}:outbox-records"
        self.positions = f"{root}:positions"
        self.published = f"{root}:published"
        self.waits = f"{root}:waits"
        self.attempts = f"{root}:attempts"
        self.generations = f"{root}:generations"
        # These keys belong to one load.
        self._load_prefix = load = f"{root}:{generation}"
        self.clusters = f"{load}:clusters"
        self.owners = f"{load}:owners"
        self.unindexed = f"{load}:unindexed"
        self.items = f"{load}:items"
        self.truth_sizes = f"{load}:truth-sizes"
        self.words = f"{load}:words"
        self.sizes = f"{load}:sizes"
        self.row_log = f"{load}:row-log"
        self.embedder = f"{load}:embedder"
        self.decisions = f"{load}:decisions"
        self.history = f"{load}:history"
        self.history_log = f"{load}:history-log"
        self.retired_log = f"{load}:retired-log"
        self.trees = f"{load}:trees"
        self.held = f"{load}:held"
        self.held_by_rank = f"{load}:held-by-rank"
        self.held_by_age = f"{load}:held-by-age"
        self.hints = f"{load}:hints"
        self.queue = f"{load}:queue"
        self.examined = f"{load}:examined"
        self.unexamined = f"{load}:unexamined"
        self.links = f"{load}:links"
        self.reviewers = f"{load}:reviewers"
        # These keys belong to one load too. Their stored names differ from the terms in the code,
        # and are part of the format.
        self.baseline = f"{load}:upstream"
        self.replaced_features = f"{load}:shelf"
        self.not_in_tree = f"{load}:unplaced"
        self.findings = f"{load}:cards"

    def tree(self, token: str) -> str:
        """Return the key of the stored tree with this token."""
        return f"{self._load_prefix}:tree:{token}"

    def staged(self) -> dict[str, str]:
        """Map each key that new features replace to the key in which its replacement is built."""
        return {
            k: f"{k}-next" for k in (self.items, self.replaced_features, self.embedder, self.words)
        }

    def of_generation(self) -> list[str]:
        """Return all keys of this load except those of its trees, which `trees` lists."""
        keys = [key for key in vars(self).values() if key.startswith(f"{self._load_prefix}:")]
        return [*keys, *self.staged().values()]
