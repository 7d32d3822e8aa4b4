"""Merging the latest output of the upstream clusterer into a live collection.

A sync is a three-way merge, as in version control. Its three sides are the *baseline* (the
upstream's output at the last load or sync), the collection as people have corrected it since, and
the new file. From the command to the commit, a sync goes like this:

1. `cli/sync.py` reads the file into a `Dataset`, and calls `run.sync` with a function that sends
   events to Kafka and yields their results.
2. `plan.Planner` reads a snapshot of the clusters and the baseline. It calls the merge itself,
   `clustermend.edits.sync.reconcile`, and turns the outcome into `Remove`, `Sync` and `Add` events.
   An `Undo` brings back a corrected item that an earlier sync removed.
3. `run.sync` sends those events to the feedback topic. It edits no cluster itself.
4. A worker takes the events through its usual loop (`service/loop.py`). `engine/plan/sync.py` plans
   each `Sync` event. It holds back items whose move would break a decision, and answers "stale" if
   a person has corrected one of the clusters since the snapshot. The worker commits and publishes
   the edits like any others.
5. `run.sync` reads the results, and plans again if any were stale. Finally it hands the
   disagreements to the review queue and, if no event failed, stores the file as the new baseline.

`baseline` turns a data set into baseline entries, which `store/baseline.py` stores. `new_features`
implements `--new-features`, which replaces every item's features before step 3.
"""
