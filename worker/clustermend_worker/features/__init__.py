"""The features that items are compared by, and the trees that are built from those features.

- `dataset` holds a user's data once it has been read.
- `records` limits, packs and indexes an item's fields.
- `text` turns text into tf-idf vectors, with the help of `terms` and `words`. `sentences` does so
  with a neural model instead, and `embedders` restores either kind from storage.
- `trees` chooses the builder for a collection's tree, and `scheduler` runs its search on Dask.
"""
