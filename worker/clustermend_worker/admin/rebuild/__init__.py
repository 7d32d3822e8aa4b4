"""Replacing the global tree, or the features of all items, while workers run.

Each job writes its result under keys that nothing reads yet, and then switches the head to it in
one transaction. No event is sent, and no cluster changes. Every worker's commit checks the head, so
after the switch a worker's next commit fails, and the worker opens the collection again.

`clustermend rebuild` (`cli/rebuild.py`) calls `tree.rebuild_tree`, which:

1. reads the features of all items;
2. builds a tree from them, and stores it under a new token;
3. switches the head to that tree, and deletes the earlier trees.

`clustermend rebuild --learn` calls `weights.relearn_weights`, which:

1. learns weights for the fields and terms from people's decisions, and stops if they are no better;
2. runs a `swap.FeatureSwap`, which writes reweighted copies of all items, with a new word index and
   tree, keeps the copies up to date with what workers do meanwhile, and switches the head to them.

`sync --new-features` uses a `FeatureSwap` too, in `admin/sync/new_features.py`.
"""
