"""The set of rows that the global tree lacks, because they were filled after it was built."""

from collections.abc import Mapping

import numpy as np

from clustermend.data.arrays import Rows
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.transaction import Transaction, chunks


def write_rows(transaction: Transaction, keys: Keys, is_missing: Mapping[int, bool]) -> None:
    """Have a transaction add the rows that map to True, and remove those that map to False."""
    for rows in chunks([row for row, missing in is_missing.items() if missing]):
        transaction.add("SADD", keys.not_in_tree, *rows)
    for rows in chunks([row for row, missing in is_missing.items() if not missing]):
        transaction.add("SREM", keys.not_in_tree, *rows)


def mark_rows_as_in_tree(redis: Redis, keys: Keys, rows: Rows) -> None:
    """Take these rows out of the set of rows that the global tree lacks."""
    not_in_tree = np.array(list(map(int, redis.call("SMEMBERS", keys.not_in_tree))), int)
    for chunk in chunks(not_in_tree[np.isin(not_in_tree, rows)].tolist()):
        redis.call("SREM", keys.not_in_tree, *chunk)
