"""Turning a batch into one Redis transaction.

As each event finishes, `payload` encodes its changes and its result, and `waves` orders them for
publishing. At the end, `transaction` gathers the checks that nothing which the batch read has
changed, the batch's writes, and an outbox entry with those encoded records.

The worker's `service/committer.py` runs the transaction, as the script `store/transaction.lua`.
"""
