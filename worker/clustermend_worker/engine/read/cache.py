"""A collection's hashes, each behind a cache that a `Reader` and a `BatchState` share."""

from clustermend_worker.engine.collection import Collection
from clustermend_worker.store import layout
from clustermend_worker.store.cached_hash import CachedHash
from clustermend_worker.store.held import HeldEntry, pack_entry, unpack_entry
from clustermend_worker.store.layout import Decision, Departure, EditRecord, Item
from clustermend_worker.store.owners import OwnerIndex
from clustermend_worker.store.receipts import Receipts
from clustermend_worker.store.transaction import Transaction


class CollectionCache:
    """The cached hashes of one collection. All of them start empty.

    The items, the replaced features and the history need no check at commit. A row's features never
    change, and everything else about an item changes only along with its cluster's stamp.

    Attributes:
        owners: the clusters by id, and the index from each item to its cluster.
        receipts: the event ids that are used.
        items: each row's features and fields.
        replaced_features: the items that edits replaced or removed, by the number of the edit.
        departures: what is left of removed items, by a digest of their ids.
        held: the entries of held reports, by number.
        truth_sizes: the size of each true cluster, if the collection has true labels.
    """

    def __init__(self, collection: Collection) -> None:
        redis, keys = collection.redis, collection.keys
        self.owners = OwnerIndex(redis, keys, collection.last_written)
        self.receipts = Receipts(redis, keys)
        self.items: CachedHash[int, Item] = CachedHash(
            redis, keys.items, layout.unpack_item, layout.encode
        )
        self.replaced_features: CachedHash[int, Item] = CachedHash(
            redis, keys.replaced_features, layout.unpack_item, layout.encode
        )
        self.history: CachedHash[int, EditRecord] = CachedHash(
            redis, keys.history, layout.unpack_edit, layout.encode
        )
        self.decisions: CachedHash[int, Decision] = CachedHash(
            redis, keys.decisions, layout.unpack_decision, layout.pack_stamped, "stamps"
        )
        self.departures: CachedHash[str, Departure] = CachedHash(
            redis, keys.departures, layout.unpack_departure, layout.pack_stamped, "stamps"
        )
        self.held: CachedHash[int, HeldEntry] = CachedHash(
            redis, keys.held, unpack_entry, pack_entry, "stamps"
        )
        self.truth_sizes: CachedHash[int, int] = CachedHash(
            redis, keys.truth_sizes, layout.unpack_count, layout.pack_count, "stamps"
        )

    def write_to(self, transaction: Transaction) -> None:
        """Add the checks of all that was read, and all buffered writes, to a transaction."""
        for part in (
            self.receipts.entries,
            self.owners,
            self.decisions,
            self.departures,
            self.truth_sizes,
            self.held,
            self.items,
            self.replaced_features,
            self.history,
        ):
            part.write_to(transaction)
