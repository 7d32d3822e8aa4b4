"""`Clustering`, the in-memory interface, and its parts.

A `Clustering` consists of a `partition` (the clusters and decisions), `features` (the similarities,
the tree and the index in `placement`), and a `queue` of suggestions. `results` has the types that
it returns, and `serialization` has its format as bytes.
"""
