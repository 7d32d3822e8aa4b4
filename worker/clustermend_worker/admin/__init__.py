"""The jobs that operators run on a whole collection. The commands in `cli` call them.

- `load` stores a data set as a new collection.
- `sync` merges the upstream clusterer's new output into a live collection.
- `revert` undoes the edits of one actor.
- `rebuild` replaces the global tree, or the weights of the features.
- `recovery` notices that Redis has lost published edits, and restores them from Kafka.
- `migrate` brings a collection to the current storage format. Workers run it when they start.
- `check` and `status` report on a collection and a deployment, and change nothing.
"""
