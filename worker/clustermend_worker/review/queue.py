"""The review queue as its users read it: held reports, then suggestions, then skipped entries.

Each call works in a `_Session`, which reads the collection and brings the stored queue up to date.
If another reader or an edit gets in between, the call starts again with a new session.
"""

import random
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from clustermend.suggestions import ranker
from clustermend.suggestions.queue import EXAMINED_AFTER_SURVEY, Question, Queue
from clustermend.suggestions.signals import UNASKED, with_signal
from clustermend.suggestions.source import Hint
from clustermend.trees.builders.progress import Progress, silent
from clustermend_worker.engine.read.reader import Reader
from clustermend_worker.errors import Conflict, Inconsistent, Unavailable, UserError
from clustermend_worker.queries.answers import QueueEntry
from clustermend_worker.queries.opened import OpenCollection
from clustermend_worker.queries.pages import Brief
from clustermend_worker.queries.similarity import scored
from clustermend_worker.review.entries import ReviewQuestion, build_entry
from clustermend_worker.review.history import edits_after
from clustermend_worker.review.source import StoredQueueSource
from clustermend_worker.review.survey_job import needs_survey, survey_if_needed
from clustermend_worker.store import hints
from clustermend_worker.store.arrays import unpack_rows
from clustermend_worker.store.findings import StoredFindings
from clustermend_worker.store.head import read_head
from clustermend_worker.store.held import first_entries
from clustermend_worker.store.reviewers import Reviewers
from clustermend_worker.wire.events import names_in

T = TypeVar("T")

# A call gives up after this many conflicts. Before each retry it sleeps for a random time, whose
# upper bound grows by one step, so that competing readers stop colliding.
_MAX_ATTEMPTS = 100
_BACKOFF_STEP_SECONDS = 0.005
# After a survey, each session examines this many clusters. That bounds what a session caches, and
# the work that a conflict wastes.
_CLUSTERS_PER_SESSION = 200
# The sample for an entry of held reports takes in the items that this many of its reports name.
_MAX_REPORTS_SAMPLED = 10


class ReviewQueue:
    """The review queue of a stored collection.

    Args:
        opened: the collection.
        progress: a function that is told how far a survey has come.
        may_survey: whether to make a survey if one is needed. If not, the queue has only held
            reports until another process has made the survey.
    """

    def __init__(
        self, opened: OpenCollection, progress: Progress = silent, *, may_survey: bool = True
    ) -> None:
        self._opened = opened
        self._progress = progress
        self._may_survey = may_survey

    def entries(self, limit: int) -> list[QueueEntry]:
        """Return the first `limit` entries, including those that reviewers have claimed."""
        return self._in_session(lambda session: session.entries(limit, None))

    def next_for(self, reviewer: str) -> QueueEntry | None:
        """Claim and return the first entry that shares no cluster with another reviewer's claim.

        The reviewer's earlier claim is released, even if no entry is left and None is returned.
        """

        def claim_next(session: _Session) -> QueueEntry | None:
            entry = next(iter(session.entries(1, reviewer)), None)
            session.reviewers.claim(entry.clusters if entry else (), reviewer)
            return entry

        return self._in_session(claim_next)

    def skip(self, entry: str) -> None:
        """Move the entry with this id to the back of the queue for a while."""
        self._change_reviewers(lambda reviewers: reviewers.skip(entry))

    def release(self, reviewer: str) -> None:
        """Release a reviewer's claim, so that others can get the entry."""
        self._change_reviewers(lambda reviewers: reviewers.claim((), reviewer))

    def similar(self, cluster: str) -> list[Brief]:
        """Return the clusters that are most like a cluster. Without a survey there are none."""
        return self._in_session(lambda session: session.similar(cluster))

    def work_ahead(self, limit: int) -> int:
        """Apply the latest edits, and examine up to `limit` clusters. Return how many."""
        return self._in_session(lambda session: session.examine(limit))

    def _change_reviewers(self, change: Callable[[Reviewers], None]) -> None:
        """Make a change to the claims or skips, and retry it on a conflict."""
        redis = self._opened.redis
        for _ in range(_MAX_ATTEMPTS):
            with suppress(Conflict):
                return change(Reviewers(redis, read_head(redis).keys))

    def _in_session(self, work: Callable[["_Session"], T]) -> T:
        """Call `work` with a new session, after any survey that is due. Retry it on a conflict."""
        for attempt in range(_MAX_ATTEMPTS):
            with suppress(Conflict, Inconsistent):  # Another reader or an edit got in between.
                session = _Session(self._opened)
                if not (self._may_survey and session.needs_survey):
                    return work(session)
                if survey_if_needed(self._opened.redis, self._progress):
                    for _ in range(EXAMINED_AFTER_SURVEY // _CLUSTERS_PER_SESSION):
                        _Session(self._opened).examine(_CLUSTERS_PER_SESSION)
            time.sleep(random.uniform(0, _BACKOFF_STEP_SECONDS * attempt))
        raise Unavailable("redis", "the review queue changes faster than it can be read")


class _Session:
    """One cached read of the collection. Making it applies the edits and hints that are pending."""

    def __init__(self, opened: OpenCollection) -> None:
        collection = opened.current()
        head, redis = collection.head, collection.redis
        if not head.is_migrated:
            raise UserError("this collection has no queue until a worker has migrated it")
        self._reader = Reader(collection)
        self._store = store = StoredFindings(redis, head)
        self._source = StoredQueueSource(self._reader, store)
        self.reviewers = Reviewers(redis, head.keys)
        self.needs_survey = needs_survey(head, store.state)
        self._suggestions: Queue | None = None  # There are none without a survey.
        if not self.needs_survey and store.state.scale is not None:
            self._suggestions = Queue(self._source, store, store.state.scale, store.ranker_state)
            self._apply_edits(self._suggestions)
            self._add_hints(self._suggestions)

    def examine(self, limit: int) -> int:
        """Examine up to `limit` waiting clusters, and return how many.

        Once as many clusters are examined as after a survey, only those that have changed are.
        """
        if self._suggestions is None:
            return 0
        if self._store.count_examined() >= EXAMINED_AFTER_SURVEY:
            count = self._suggestions.examine_changed(limit)
        else:
            count = self._suggestions.examine_waiting(limit)
        self._store.save()
        return count

    def similar(self, cluster_id: str) -> list[Brief]:
        """Return the clusters that are most like a cluster."""
        (cluster,) = self._source.clusters([cluster_id])
        if cluster is None or self._suggestions is None:
            return []
        return scored(self._reader, self._suggestions.examiner.similar(cluster))

    def entries(self, limit: int, reviewer: str | None) -> list[QueueEntry]:
        """Return the first `limit` entries. For a reviewer, leave out what others have claimed."""
        collection = self._reader.collection
        # Each claim or skip may hide an entry, so there is a spare for each.
        spares = len(self.reviewers)
        held = first_entries(collection.redis, collection.keys, limit + spares)
        reported = [ReviewQuestion(e.kind, e.clusters, reports=e.reports) for e in held]
        questions = self._first_questions(reported, limit, reviewer, skipped=False)
        if len(questions) < limit and spares:
            skipped = self._first_questions(reported, spares, reviewer, skipped=True)
            questions += sorted(skipped, key=lambda q: self.reviewers.skipped_until(q.id))
        if self._suggestions and len(questions) < limit:
            # The queue may only seem this short, if another reader has reordered it meanwhile.
            self._store.check_unchanged()
        entries = [build_entry(self._reader, self._with_finding(q)) for q in questions[:limit]]
        if self._suggestions:
            self._store.save()
        return entries

    def _first_questions(
        self, reported: list[ReviewQuestion], limit: int, reviewer: str | None, *, skipped: bool
    ) -> list[ReviewQuestion]:
        """Return up to `limit` questions that are free for a reviewer, the reported ones first.

        `skipped` chooses between the questions that have been skipped and all the others.
        """
        reported_ids = {question.id for question in reported}

        def is_eligible(question: ReviewQuestion) -> bool:
            is_free = reviewer is None or self.reviewers.are_free(question.clusters, reviewer)
            return is_free and bool(self.reviewers.skipped_until(question.id)) == skipped

        def is_wanted(suggestion: Question) -> bool:
            question = _to_review_question(suggestion)
            return question.id not in reported_ids and is_eligible(question)

        questions = list(filter(is_eligible, reported))[:limit]
        if self._suggestions and len(questions) < limit:
            is_person_waiting = reviewer is not None
            best = self._suggestions.best(
                limit - len(questions), is_wanted, hurry=is_person_waiting
            )
            questions += map(_to_review_question, best)
        return questions

    def _apply_edits(self, suggestions: Queue) -> None:
        """Apply the edits that were made since the queue was last read, and save each batch."""
        store = self._store
        for edits, position in edits_after(self._reader, store.state.history_position):
            if any(edit.answer or edit.undoes for edit in edits):
                store.load_examples()
            suggestions.apply_edits(edits)
            store.state.history_position = position
            store.save()

    def _add_hints(self, suggestions: Queue) -> None:
        """Add the hints that were left since the queue was last read, and save each batch."""
        store, collection = self._store, self._reader.collection
        while True:
            batch, position = hints.after(
                collection.redis, collection.keys, store.state.hints_position
            )
            if not batch:
                return
            suggestions.add_hints([Hint(*hint) for hint in batch])
            store.state.hints_position = position
            store.save()

    def _with_finding(self, question: ReviewQuestion) -> ReviewQuestion:
        """Give a question from held reports a finding and a chance, where that is possible.

        Raises Conflict if a cluster of any question has been retired since the question was read.
        """
        clusters = [c for c in self._reader.clusters.get_all(question.clusters) if c and c.items]
        if len(clusters) < len(question.clusters):
            raise Conflict
        if self._suggestions is None or question.finding is not None:
            return question
        reports = question.reports[:_MAX_REPORTS_SAMPLED]
        named_items = [item for report in reports for item in names_in(report.asks)[1]]
        named_rows = [row for cluster in clusters for row in cluster.rows_of(named_items)]
        members = [unpack_rows(cluster.rows) for cluster in clusters]
        finding = self._suggestions.examiner.measure(members, named_rows)
        if finding is None:
            return question
        weights = self._store.ranker_state.weights
        chance = ranker.chances(weights, [with_signal(finding, UNASKED, 1)]).item()
        return question._replace(finding=finding, chance=chance)


def _to_review_question(suggestion: Question) -> ReviewQuestion:
    ids = [cluster.id for cluster in suggestion.clusters]
    return ReviewQuestion(suggestion.finding.kind, ids, suggestion.finding, suggestion.chance)
