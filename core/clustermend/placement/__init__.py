"""Finding the cluster for a new item. docs/records.md says how it works.

index ─▶ nearest items ─▶ their clusters, as `candidates` ─▶ a `Rule`, which is learnt from `trials`
"""
