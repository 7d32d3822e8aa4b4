"""Read-only queries on a stored collection, shared by the commands, the client and the HTTP API.

Nothing here writes, and workers may edit the collection while a query runs. The public result types
are in `answers`, and the further types that only the HTTP API uses are in `pages`.
"""
