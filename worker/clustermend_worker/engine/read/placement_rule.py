"""Getting the rule that places new items: the stored one, or else one learnt from the clusters.

Learning leaves stored items out of their clusters, one at a time, and finds the rule that puts most
of them back. It reads through readers of its own, so that no batch's commit has to check all that.
"""

from contextlib import suppress
from typing import Any

from clustermend.library.partition import Partition
from clustermend.library.placement import CandidateFinder
from clustermend.placement.rule import Rule, Trial, is_outgrown, learn_rule, trial_rows
from clustermend_worker.engine.collection import Collection
from clustermend_worker.engine.read.placement import StoredCandidateFinder
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.errors import Inconsistent
from clustermend_worker.store.features import read_features, vectors_of
from clustermend_worker.store.placement_rule import LearntRule, read_rule
from clustermend_worker.store.transaction import chunks

_TRIALS_PER_READER = 200  # This bounds a reader's cache, and the time between two heartbeats.


def current_rule(collection: Collection) -> tuple[Rule, LearntRule | None]:
    """Return the rule to place by, and what a commit should store if Redis lacks that rule.

    A rule that had to be learnt is also kept in the process, so that dry runs and batches that lose
    a race do not learn it again. The setting `place_threshold` overrides the learnt threshold.
    """
    learnt, items = read_rule(collection.redis, collection.keys)
    to_store = None
    if learnt is None or is_outgrown(learnt.items, items):
        learnt = collection.learnt_rule
        if learnt is None or is_outgrown(learnt.items, items):
            learnt = collection.learnt_rule = LearntRule(*_learn(collection), items)
        to_store = learnt
    threshold = collection.settings.place_threshold
    return Rule(learnt.weight, learnt.threshold if threshold is None else threshold), to_store


def _learn(collection: Collection) -> Rule:
    if collection.manifest.features == "pairs":
        return _learn_from_pair_scores(collection)
    trials: list[Trial] = []
    for rows in chunks(trial_rows(collection.neighbours.current().rows()), _TRIALS_PER_READER):
        collection.heartbeat()
        trials += _leave_out(Reader(collection), list(rows))
    return learn_rule(trials, collection.manifest.measure)


def _learn_from_pair_scores(collection: Collection) -> Rule:
    """Learn in memory. A score is stored with only one of its two items, so all must be read."""
    items, scores = read_features(
        collection.redis, collection.head, lambda _: collection.heartbeat()
    )
    owners = Reader(collection).owners_of([item.id for item in items.values()])
    labels: list[Any] = [owner or row for row, owner in zip(items, owners, strict=True)]
    return CandidateFinder(scores, Partition.of(labels)).learn(collection.manifest.measure)


def _leave_out(reader: Reader, rows: list[int]) -> list[Trial]:
    """Return the cluster of the item in each row, with the candidates that it has if left out."""
    manifest, finder = reader.collection.manifest, StoredCandidateFinder(reader)
    items = {row: item for row, item in zip(rows, reader.items.get_all(rows), strict=True) if item}
    finder.read_ahead([*items.values()])
    owners = reader.owners_of([item.id for item in items.values()])
    trials: list[Trial] = []
    for (row, item), owner in zip(items.items(), owners, strict=True):
        with suppress(Inconsistent):  # Another worker has just removed a candidate's member.
            trials.append((owner, finder.for_item(item, vectors_of(manifest, [item]), row)))
    return trials
