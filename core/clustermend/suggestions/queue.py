"""The queue of suggestions: clusters in the order of their best question, kept current over edits.

Each cluster is either *examined*, and ranks by the expected gain of its best finding, or *waiting*
to be examined. Work is put off until a suggestion is asked for. An edit only makes its clusters
wait again. A cluster's findings are checked when it comes to the top, and it is examined again if
it or one of its merge partners has changed.
"""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from clustermend.data.arrays import Rows
from clustermend.suggestions import ranker
from clustermend.suggestions.examiner import Examiner
from clustermend.suggestions.fingerprints import fingerprints_of_edit
from clustermend.suggestions.ranker import Coefficients, Example
from clustermend.suggestions.signals import UNASKED, is_member, with_signal
from clustermend.suggestions.source import (
    NO_ROW,
    ClusterFindings,
    ClusterRef,
    Finding,
    FindingsStore,
    Hint,
    Kind,
    QueueSource,
)
from clustermend.suggestions.survey import Scale

EXAMINED_AFTER_SURVEY = 2000
"""How many clusters are examined right after a survey. The rest wait until they might lead."""
MIN_CHANCE = 0.02
"""A question with a lower chance of a yes is not asked, unless a hint has raised it."""
CHANGED_PRIORITY = 1e15
"""The base priority of a cluster that waits because it has changed, or has a new hint.

It is above any priority from the survey, so that such clusters are examined first.
"""

# These bound the time that a call of `Queue.best` spends on improving an answer that it already
# has: the clusters in a batch, in the one batch of a hurried call, and the batches in a call.
_BATCH_SIZE = 100
_HURRIED_BATCH_SIZE = 8
_MAX_BATCHES_PER_CALL = 3
# When the ranker has changed, only this many of the top clusters get new priorities.
_MAX_RERANKED = 5000
# Each training example takes an examination, so a backlog gives only this many, the latest ones.
_MAX_EXAMPLES_PER_BACKLOG = 250
# An edit of a cluster that ranks within this many counts as an answer to the queue's own question.
_MAX_RANK_OF_ASKED = 50
# A cluster's record keeps only the latest fingerprints and hints, so that its size is bounded.
_MAX_FINGERPRINTS = 200
_MAX_HINTS = 12


class Answer(NamedTuple):
    """What an edit says to the question whether to split a cluster, or to merge some.

    Attributes:
        before, after: the members of each cluster, before the edit and after it.
    """

    kind: Kind
    is_yes: bool
    before: Sequence[Rows]
    after: Sequence[Rows]


def answer_of_edit(
    edit_type: str, before: Sequence[Rows], after: Sequence[Rows], moved_items: bool
) -> Answer | None:
    """Return the answer that an edit amounts to, or None if it answers no question."""
    kind: Kind = "split" if len(before) == 1 else "merge"
    if edit_type in ("keep_together", "keep_apart"):
        return Answer(kind, False, before, after) if sum(map(len, before)) > 1 else None
    # Moving items out of a cluster splits it. But moving a few items from one cluster to another
    # does not say that the two clusters are one.
    is_yes = edit_type == kind or (edit_type == "move" and kind == "split")
    if is_yes and (moved_items or edit_type == "merge"):
        return Answer(kind, True, before, after)
    return None


class EditSummary(NamedTuple):
    """What the queue needs to know about an edit.

    Attributes:
        sources: the ids of the clusters that it touched, without those that it created.
        sizes: the size afterwards of each cluster that it touched. A retired cluster has 0.
        answer: the answer that it amounts to, if any.
        undoes: the number of the edit that it took back, or 0.
    """

    number: int
    sources: Sequence[Any]
    sizes: Mapping[Any, int]
    answer: Answer | None = None
    undoes: int = 0


class Question(NamedTuple):
    """A suggestion that is ready to be asked: a finding, its clusters and its chance of a yes."""

    clusters: list[ClusterRef]
    chance: float
    finding: Finding


@dataclass(slots=True)
class RankerState:
    """What the ranker has learnt. The order of the fields is stored.

    Attributes:
        examples: the latest answers, to which the weights are fitted.
        answers: how many answers it has learnt from in all.
        answers_at_rerank: the value of `answers` when the priorities were last recomputed.
    """

    weights: Coefficients = field(default_factory=ranker.initial_weights)
    examples: list[Example] = field(default_factory=list)
    answers: int = 0
    answers_at_rerank: int = 0


class Queue:
    """The queue's logic. All state is in the store and the ranker state, which it updates."""

    def __init__(
        self, source: QueueSource, store: FindingsStore, scale: Scale, ranker_state: RankerState
    ) -> None:
        self._source = source
        self._store = store
        self._ranker_state = ranker_state
        self.examiner = Examiner(source, scale)

    def apply_edits(self, edits: Sequence[EditSummary]) -> None:
        """Make the clusters of some edits wait, and learn from their answers. Oldest edit first."""
        state = self._ranker_state
        answering = [edit.number for edit in edits if edit.answer]
        to_learn_from = set(answering[-_MAX_EXAMPLES_PER_BACKLOG:])
        asked_ids = {id_ for id_, _ in self._store.best(_MAX_RANK_OF_ASKED)} if answering else ()
        self._store.get([id_ for edit in edits for id_ in edit.sources])  # Prefetch in one read.
        # The list is replaced and never changed in place, so its identity tells if it has changed.
        examples = state.examples
        for edit in edits:
            record = _record_after(edit, self._store.get(edit.sources))
            if edit.undoes:
                examples = [example for example in examples if example.edit != edit.undoes]
            if edit.number in to_learn_from and (example := self._example_of(edit, asked_ids)):
                examples = [*examples, example]
                state.answers += 1
            for id_, size in edit.sizes.items():
                self._store.put(id_, record if size else None, CHANGED_PRIORITY + size)
        if examples is not state.examples:
            state.examples = ranker.latest_examples(examples)
            state.weights = ranker.refit(state.examples)

    def add_hints(self, hints: Sequence[Hint]) -> None:
        """Add each new hint to the record of its item's cluster, and make that cluster wait."""
        ids = self._source.cluster_ids_of([hint.row for hint in hints])
        self._store.get([id_ for id_ in ids if id_ is not None])  # Prefetch in one read.
        for hint, id_ in zip(hints, ids, strict=True):
            if id_ is None:
                continue
            (record,) = self._store.get([id_])
            if hint not in record.hints:
                latest_hints = [*record.hints, hint][-_MAX_HINTS:]
                record = ClusterFindings(fingerprints=record.fingerprints, hints=latest_hints)
                self._store.put(id_, record, CHANGED_PRIORITY)

    def examine_waiting(self, limit: int = _BATCH_SIZE, above: float = 0) -> int:
        """Examine up to `limit` waiting clusters with a priority over `above`. Return how many."""
        ids = [id_ for id_, priority in self._store.best(limit, waiting=True) if priority > above]
        self._examine(ids)
        return len(ids)

    def examine_changed(self, limit: int = _BATCH_SIZE) -> int:
        """Examine up to `limit` clusters that have changed or have a new hint. Return how many."""
        return self.examine_waiting(limit, above=CHANGED_PRIORITY - 1)

    def best(
        self,
        limit: int,
        is_wanted: Callable[[Question], bool] = lambda _: True,
        *,
        hurry: bool = False,
    ) -> list[Question]:
        """Return the best open questions that pass a filter. Each fits the clusters as they are.

        Waiting clusters that might have a better question are examined first, up to a limit. With
        `hurry`, only a few of the unchanged ones are.
        """
        self._rerank_if_due()
        batches = 0
        while batches < _MAX_BATCHES_PER_CALL and self.examine_changed():
            batches += 1
        batch_size = _HURRIED_BATCH_SIZE if hurry else _BATCH_SIZE
        window = 2 * limit + 4  # A merge can take up the places of both of its clusters.
        while True:
            ids = [id_ for id_, priority in self._store.best(window) if priority > 0]
            if outdated := self._outdated(ids):
                self._examine(outdated)
                continue
            questions = list(filter(is_wanted, self._questions(ids)))
            if len(questions) < limit:
                # Look further down the examined clusters, and after those among the waiting ones.
                if len(ids) == window:
                    window *= 2
                elif not self.examine_waiting():
                    return questions
            elif batches < _MAX_BATCHES_PER_CALL and self.examine_waiting(
                batch_size, above=_expected_gain(questions[limit - 1])
            ):
                batches = _MAX_BATCHES_PER_CALL if hurry else batches + 1
            else:
                return questions[:limit]

    def _example_of(self, edit: EditSummary, asked_ids: Container[Any]) -> Example | None:
        """Return the training example for an edit's answer, or None if it gives none."""
        answer = edit.answer
        if answer is None or (finding := self.examiner.measure(answer.before)) is None:
            return None
        is_unasked = answer.is_yes and not any(id_ in asked_ids for id_ in edit.sources)
        signals = with_signal(finding, UNASKED, float(is_unasked)).signals
        return Example(edit.number, answer.kind, signals, answer.is_yes)

    def _outdated(self, ids: Sequence[Any]) -> list[Any]:
        """Return the clusters whose findings were made before they or a partner last changed."""
        stamps_seen = {}
        for id_, record in zip(ids, self._store.get(ids), strict=True):
            partners = [(f.partner, f.partner_stamp) for f in record.findings if f.kind == "merge"]
            stamps_seen[id_] = [(id_, record.stamp), *partners]
        involved = self._source.clusters([id_ for seen in stamps_seen.values() for id_, _ in seen])
        stamp_of = {cluster.id: cluster.stamp for cluster in involved if cluster}
        return [
            id_
            for id_, seen in stamps_seen.items()
            if any(stamp_of.get(seen_id) != stamp for seen_id, stamp in seen)
        ]

    def _questions(self, ids: Sequence[Any]) -> list[Question]:
        """Return some clusters' questions, the best first.

        A merge that both of its clusters have found is returned once.
        """
        records = zip(ids, self._store.get(ids), strict=True)
        findings = [(id_, finding) for id_, record in records for finding in record.findings]
        chances = ranker.chances(self._ranker_state.weights, [finding for _, finding in findings])
        # A question's key is the lowest row of each of its clusters. It also breaks ties in rank.
        by_key: dict[tuple[int, ...], Question] = {}
        for (id_, finding), chance in zip(findings, chances.tolist(), strict=True):
            if _is_worth_asking(finding, chance):
                question = self._question(id_, finding, chance)
                key = tuple(cluster.rows.item(0) for cluster in question.clusters)
                by_key[key] = max(question, by_key.get(key, question), key=_preference)
        ranked_keys = sorted(by_key, key=lambda key: (-_expected_gain(by_key[key]), key))
        return [by_key[key] for key in ranked_keys]

    def _question(self, id_: Any, finding: Finding, chance: float) -> Question:
        """Make a question of a cluster's finding, with its clusters ordered by their lowest row."""
        ids = [id_, finding.partner] if finding.kind == "merge" else [id_]
        clusters = list(filter(None, self._source.clusters(ids)))
        if clusters[0].rows[0] > clusters[-1].rows[0]:
            clusters.reverse()
            finding = finding._replace(
                link=finding.link[::-1], means_within=finding.means_within[::-1]
            )
        return Question(clusters, chance, finding)

    def _examine(self, ids: Sequence[Any]) -> None:
        """Examine clusters and store their new findings. Delete the records of retired ids."""
        clusters = []
        records = []
        for id_, cluster, record in zip(
            ids, self._source.clusters(ids), self._store.get(ids), strict=True
        ):
            if cluster is None:
                self._store.put(id_, None)
                continue
            # All clusters of an edit inherit all hints, so drop the hints about other items.
            is_own = is_member(np.array([hint.row for hint in record.hints], int), cluster.rows)
            own_hints = [hint for hint, own in zip(record.hints, is_own, strict=True) if own]
            clusters.append(cluster)
            records.append(record._replace(hints=own_hints))
        if not clusters:
            return
        all_findings = self.examiner.examine(clusters, records)
        self._store_with_priorities(
            [
                (cluster.id, record._replace(stamp=cluster.stamp, findings=findings))
                for cluster, record, findings in zip(clusters, records, all_findings, strict=True)
            ]
        )

    def _store_with_priorities(self, records: Sequence[tuple[Any, ClusterFindings]]) -> None:
        """Store records by id. Each one's priority is the expected gain of its best finding."""
        findings = [finding for _, record in records for finding in record.findings]
        chances = iter(ranker.chances(self._ranker_state.weights, findings).tolist())
        for id_, record in records:
            rated = [(finding, next(chances)) for finding in record.findings]
            gains = [f.stake * chance for f, chance in rated if _is_worth_asking(f, chance)]
            self._store.put(id_, record, max(gains, default=0))

    def _rerank_if_due(self) -> None:
        """Recompute the top clusters' priorities, if the ranker has had enough new answers.

        That is after each of the first answers, which change the ranker most. The interval then
        grows with the number of answers, up to about 40.
        """
        state = self._ranker_state
        if state.answers - state.answers_at_rerank > min(state.answers_at_rerank // 5, 40):
            ids = [id_ for id_, _ in self._store.best(_MAX_RERANKED)]
            self._store_with_priorities(list(zip(ids, self._store.get(ids), strict=True)))
            state.answers_at_rerank = state.answers


def _record_after(edit: EditSummary, sources: Sequence[ClusterFindings]) -> ClusterFindings:
    """Return the record for the clusters that an edit leaves, given the records of its sources.

    It inherits their fingerprints and hints, but has no findings, so the clusters wait.
    """
    fingerprints = [
        (digest, number)
        for record in sources
        for digest, number in record.fingerprints
        if number != edit.undoes
    ]
    hints = list(dict.fromkeys(hint for record in sources for hint in record.hints))[-_MAX_HINTS:]
    answer = edit.answer
    if answer and answer.is_yes:
        digests = fingerprints_of_edit(answer.kind, answer.before, answer.after)
        fingerprints += [(digest, edit.number) for digest in digests]
        hints = [hint for hint in hints if _kind_of(hint) != answer.kind]
    distinct = list(dict.fromkeys(fingerprints))
    return ClusterFindings(fingerprints=distinct[-_MAX_FINGERPRINTS:], hints=hints)


def _kind_of(hint: Hint) -> Kind:
    return "split" if hint.other == NO_ROW else "merge"


def _is_worth_asking(finding: Finding, chance: float) -> bool:
    return chance >= MIN_CHANCE or finding.origin != "similarity"


def _expected_gain(question: Question) -> float:
    """Return how many wrong pairs of items asking a question is expected to put right."""
    return question.chance * question.finding.stake


def _preference(question: Question) -> tuple[bool, float]:
    """Order two findings of the same merge: a hinted one wins, and else the larger gain."""
    return question.finding.origin != "similarity", _expected_gain(question)
