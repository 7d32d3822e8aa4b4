"""Reading the queue: held reports first, then suggestions, and last what was skipped."""

import random
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from clustermend.suggestions import ranker
from clustermend.suggestions.queue import CHANGED, FIRST_EXAMINED, Question, Queue
from clustermend.suggestions.signals import UNASKED
from clustermend.suggestions.source import Hint
from clustermend.trees.builders.progress import Progress, silent
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.errors import Conflict, Inconsistent, Unavailable, UserError
from clustermend_worker.queries.answers import QueueEntry
from clustermend_worker.queries.opened import OpenCollection
from clustermend_worker.queries.pages import Brief
from clustermend_worker.queries.similarity import scored
from clustermend_worker.review.entries import Issue, entry_of
from clustermend_worker.review.history import happenings_after
from clustermend_worker.review.reviewers import Reviewers
from clustermend_worker.review.source import StoredQueueSource
from clustermend_worker.review.surveying import needs_survey, survey_if_needed
from clustermend_worker.store import hints
from clustermend_worker.store.arrays import unpack_rows
from clustermend_worker.store.cards import StoredCards
from clustermend_worker.store.head import read_head
from clustermend_worker.store.held import first_entries
from clustermend_worker.wire.events import names_in

T = TypeVar("T")

_ATTEMPTS = 100


class ReviewQueue:
    """Without `surveys`, it gives only held reports until another has made the first queue."""

    def __init__(
        self, opened: OpenCollection, progress: Progress = silent, *, surveys: bool = True
    ) -> None:
        self._opened, self._progress, self._surveys = opened, progress, surveys

    def entries(self, limit: int) -> list[QueueEntry]:
        return self._attempt(lambda reading: reading.entries(limit, None))

    def next_for(self, reviewer: str) -> QueueEntry | None:
        """The first entry that has no cluster in common with another reviewer's."""

        def claim(reading: _Reading) -> QueueEntry | None:
            entry = next(iter(reading.entries(1, reviewer)), None)
            reading.reviewers.claim(entry.clusters if entry else (), reviewer)
            return entry

        return self._attempt(claim)

    def skip(self, entry: str) -> None:
        self._with_reviewers(lambda reviewers: reviewers.skip(entry))

    def release(self, reviewer: str) -> None:
        self._with_reviewers(lambda reviewers: reviewers.claim((), reviewer))

    def similar(self, cluster: str) -> list[Brief]:
        return self._attempt(lambda reading: reading.similar(cluster))

    def work_ahead(self, most: int) -> int:
        """Take in the latest edits, and examine up to so many clusters. Returns how many."""
        return self._attempt(lambda reading: reading.examine(most))

    def _with_reviewers(self, change: Callable[[Reviewers], None]) -> None:
        redis = self._opened.redis
        for _ in range(_ATTEMPTS):
            with suppress(Conflict):
                return change(Reviewers(redis, read_head(redis).keys))

    def _attempt(self, work: Callable[["_Reading"], T]) -> T:
        for attempt in range(_ATTEMPTS):
            with suppress(Conflict, Inconsistent):  # Another reader, or an edit, came between.
                reading = _Reading(self._opened)
                if not (self._surveys and reading.lacks_survey):
                    return work(reading)
                if survey_if_needed(self._opened.redis, self._progress):
                    for _ in range(FIRST_EXAMINED // 200):
                        _Reading(self._opened).examine(200)
            time.sleep(random.uniform(0, 0.005 * attempt))
        raise Unavailable("redis", "the review queue changes faster than it can be read")


class _Reading:
    """One look at the collection, with the queue brought up to it."""

    def __init__(self, opened: OpenCollection) -> None:
        if not (collection := opened.current()).head.is_migrated:
            raise UserError("this collection has no queue until a worker has migrated it")
        head, redis = collection.head, collection.redis
        self._reader = Reader(collection)
        self._cards = StoredCards(redis, head)
        self.reviewers = Reviewers(redis, head.keys)
        self.lacks_survey, self._queue = needs_survey(head, self._cards.state), None
        if not self.lacks_survey and (scale := self._cards.state.scale) is not None:
            world = StoredQueueSource(self._reader, self._cards)
            self._queue = Queue(world, self._cards, scale, self._cards.learning)
            self._catch_up(self._queue)

    def examine(self, most: int) -> int:
        """Those that have changed, and others until there are as many as in a first queue."""
        collection = self._reader.collection
        is_full = collection.redis.call("ZCARD", collection.keys.examined) >= FIRST_EXAMINED
        count = self._queue.examine_waiting(most, (CHANGED - 1) * is_full) if self._queue else 0
        self._save()
        return count

    def similar(self, cluster: str) -> list[Brief]:
        (subject,) = StoredQueueSource(self._reader, self._cards).subjects([cluster])
        if subject is None or self._queue is None:
            return []
        return scored(self._reader, self._queue.examiner.similar(subject))

    def entries(self, limit: int, reviewer: str | None) -> list[QueueEntry]:
        reviewers, collection = self.reviewers, self._reader.collection
        held = first_entries(collection.redis, collection.keys, limit + len(reviewers))
        reported = [Issue(entry.kind, entry.clusters, reports=entry.reports) for entry in held]
        taken = {issue.id for issue in reported}

        def first(count: int, *, skipped: bool) -> list[Issue]:
            def is_due(issue: Issue) -> bool:
                is_free = reviewer is None or reviewers.are_free(issue.clusters, reviewer)
                return is_free and bool(reviewers.skipped_until(issue.id)) == skipped

            found = [*filter(is_due, reported)][:count]
            if self._queue and len(found) < count:
                questions = self._queue.best(
                    count - len(found),
                    lambda q: (i := _issue(q)).id not in taken and is_due(i),
                    in_haste=reviewer is not None,  # A person is waiting.
                )
                found += map(_issue, questions)
            return found

        if len(issues := first(limit, skipped=False)) < limit and len(reviewers):
            later = first(len(reviewers), skipped=True)
            issues += sorted(later, key=lambda issue: reviewers.skipped_until(issue.id))
        if self._queue and len(issues) < limit:  # Cards may have changed their order meanwhile.
            self._cards.check()
        entries = [entry_of(self._reader, self._assessed(issue)) for issue in issues[:limit]]
        self._save()
        return entries

    def _save(self) -> None:
        if self._queue:
            self._cards.save()

    def _catch_up(self, queue: Queue) -> None:
        cards, collection = self._cards, self._reader.collection
        for happenings, place in happenings_after(self._reader, cards.state.history):
            if any(happening.answer or happening.undoes for happening in happenings):
                cards.read_examples()
            queue.follow(happenings)
            cards.state.history = place
            cards.save()
        while (heard := hints.after(collection.redis, collection.keys, cards.state.hints))[0]:
            queue.hear([Hint(*hint) for hint in heard[0]])
            cards.state.hints = heard[1]
            cards.save()

    def _assessed(self, issue: Issue) -> Issue:
        """Held reports get our own view of their question."""
        clusters = [c for c in self._reader.clusters.get_all(issue.clusters) if c and c.items]
        if len(clusters) < len(issue.clusters):
            raise Conflict
        if self._queue is None or issue.finding is not None:
            return issue
        named = [item for report in issue.reports[:10] for item in names_in(report.asks)[1]]
        rows = [row for cluster in clusters for row in cluster.rows_of(named)]
        finding = self._queue.examiner.measure([unpack_rows(c.rows) for c in clusters], rows)
        if finding is None:
            return issue
        (signals := [*finding.signals])[UNASKED] = 1
        chance = ranker.chances(self._cards.learning.weights, [finding._replace(signals=signals)])
        return issue._replace(finding=finding, chance=chance.item())


def _issue(question: Question) -> Issue:
    ids = [cluster.id for cluster in question.clusters]
    return Issue(question.finding.kind, ids, question.finding, question.chance)
