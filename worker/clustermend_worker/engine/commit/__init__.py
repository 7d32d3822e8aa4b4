"""Step 4: turning a batch into one Redis transaction.

`outbox` encodes each event's changes and result, and `waves` orders them for publishing.
`transaction` gathers the checks of all that the batch read, its writes, and that outbox entry.
The worker's `service/committer.py` runs the transaction, as the script `store/transaction.lua`.
"""
