"""Finding the cluster for a new item. docs/reference/models.md explains how it works.

1. A neighbour index returns the stored items that are nearest to the new one.
2. `candidates` takes the clusters of those neighbours, and measures the item's similarity to each.
3. A `Rule`, from `rule`, chooses one of the candidates or none. The rule is learnt by placing
   stored items again as if they were new.
"""
