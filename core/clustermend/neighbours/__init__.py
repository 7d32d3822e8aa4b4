"""Nearest-neighbour indexes, which find the stored vectors that are most similar to a query.

`index` has the interface, and `factory` picks one of the implementations in the other modules.
These indexes take additions and removals. The tree builders, which search for the neighbours of
all items at once, have searches of their own.
"""
