"""The set of rows that the global tree lacks, because they were filled after it was built."""

from collections.abc import Mapping

from clustermend_worker.store.keys import Keys
from clustermend_worker.store.transaction import Transaction, chunks


def write_rows(transaction: Transaction, keys: Keys, is_missing: Mapping[int, bool]) -> None:
    """Have a transaction add the rows that map to True, and remove those that map to False."""
    for rows in chunks([row for row, missing in is_missing.items() if missing]):
        transaction.add("SADD", keys.not_in_tree, *rows)
    for rows in chunks([row for row, missing in is_missing.items() if not missing]):
        transaction.add("SREM", keys.not_in_tree, *rows)
