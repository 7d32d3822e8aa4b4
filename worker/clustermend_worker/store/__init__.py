"""How a collection is laid out in Redis, and every command that reads or writes it.

Code outside this package calls functions that are named for what they mean, and never spells a
Redis command. Most modules cover one key or one family of keys. Start with these:

- `keys` has the names of the keys, and `layout` the types of the stored records.
- `connection` sends commands to the primary.
- `transaction` makes an atomic write that first checks what was read.
- `head` reads the hash that names the current load and tree, and holds the totals.

docs/reference/storage.md describes each key.
"""
