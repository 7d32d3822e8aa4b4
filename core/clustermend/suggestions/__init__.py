"""Suggestions of splits and merges. docs/review.md says how they are found.

A `survey` links each item to its nearest. `examining` one cluster then gives its findings, whose
`signals` the `ranker` turns into chances. The `queue` keeps those in order as the clusters change.
It works on a `QueueSource` and on `Cards`, which the library has in memory and the service in
Redis.
"""
