"""Suggested splits and merges. docs/reference/models.md explains the method.

1. `survey` goes over the whole collection once. It *links* each item to its nearest neighbours,
   and estimates from the links which clusters are worth examining first.
2. `examiner` looks at one cluster closely. Its *findings* are the questions worth asking: whether
   to split the cluster, and whether to merge it with each of a few similar clusters.
3. `signals` describes a finding in numbers, and `ranker` turns those into the chance of a "yes".
4. `queue` keeps the clusters in the order of their best finding as edits change them.
   `fingerprints` keeps it from asking a question that has been answered.
5. `wording` explains a finding to the person who has to answer it.

The package stores nothing itself. It reads a collection through a `QueueSource` and keeps its
results in a `FindingsStore`. The library implements both in memory, and the service in Redis.
"""
