"""The clusters in the order of their best question, kept up edit by edit.

Nothing is done before it is needed. An edit only sets its clusters waiting. A card is checked when
it comes to the top, and examined again if its cluster or a partner has changed.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from clustermend.data.arrays import Rows
from clustermend.suggestions import ranker
from clustermend.suggestions.examining import Examiner
from clustermend.suggestions.marks import marks_of
from clustermend.suggestions.ranker import Coefficients, Example
from clustermend.suggestions.signals import UNASKED, among
from clustermend.suggestions.source import (
    Cards,
    ClusterFindings,
    ClusterRef,
    Finding,
    Hint,
    Kind,
    QueueSource,
)
from clustermend.suggestions.survey import Scale

FIRST_EXAMINED = 2000
"""So many clusters are examined for the first queue. The others wait until they might lead it."""
LEAST_CHANCE = 0.02
CHANGED = 1e15
"""This is added to the priority of a cluster that waits because it has changed."""

_BATCH, _BATCH_IN_HASTE, _BATCHES_A_CALL = 100, 8, 3
_RERANKED = 5000
_MEASURED = 250  # Of a longer backlog, the ranker gets only so many of the latest answers.
_ASKED = 50  # A question about one of the first so many clusters counts as asked.
_MOST_MARKS, _MOST_HINTS = 200, 12


class Answer(NamedTuple):
    """What a report said of some clusters, given by their members before it and after."""

    kind: Kind
    is_yes: bool
    before: Sequence[Rows]
    after: Sequence[Rows]


def answer_of(
    edit: str, before: Sequence[Rows], after: Sequence[Rows], moved: bool
) -> Answer | None:
    """What an edit of this type says to a question about its clusters, if anything."""
    kind: Kind = "split" if len(before) == 1 else "merge"
    if edit in ("keep_together", "keep_apart"):
        return Answer(kind, False, before, after) if sum(map(len, before)) > 1 else None
    # To move a few items from one cluster to another does not say that the two are one.
    is_yes = edit == kind or (edit, kind) == ("move", "split")
    return Answer(kind, True, before, after) if is_yes and (moved or edit == "merge") else None


class EditSummary(NamedTuple):
    """An edit.

    Attributes:
        sources: the ids of the clusters that it touched and that were there before.
        sizes: those that it touched, with their sizes afterwards. A retired one has 0.
        undoes: the number of the edit that it took back, or 0.
    """

    number: int
    sources: Sequence[Any]
    sizes: Mapping[Any, int]
    answer: Answer | None = None
    undoes: int = 0


class Question(NamedTuple):
    clusters: list[ClusterRef]
    chance: float
    finding: Finding


@dataclass(slots=True)
class Learning:
    """`answers` counts all that were learnt from, and `ranked_at` those at the last ranking."""

    weights: Coefficients = field(default_factory=ranker.first_weights)
    examples: list[Example] = field(default_factory=list)
    answers: int = 0
    ranked_at: int = 0


class Queue:
    def __init__(
        self,
        world: QueueSource,
        cards: Cards,
        scale: Scale,
        learning: Learning,
    ) -> None:
        self._world, self._cards, self._learning = world, cards, learning
        self.examiner = Examiner(world, scale)

    def follow(self, happenings: Sequence[EditSummary]) -> None:
        """Take in edits, the oldest first."""
        learning, cards = self._learning, self._cards
        asked = {id_ for id_, _ in cards.best(_ASKED)} if any(h.answer for h in happenings) else ()
        cards.get([id_ for happening in happenings for id_ in happening.sources])
        examples = learning.examples
        latest = {h.number for h in [h for h in happenings if h.answer][-_MEASURED:]}
        for number, sources, sizes, answer, undoes in happenings:
            old = cards.get(sources)
            marks = {mark: None for card in old for mark in card.marks if mark[1] != undoes}
            hints = [*{hint: None for card in old for hint in card.hints}][-_MOST_HINTS:]
            if undoes:
                examples = [example for example in examples if example.edit != undoes]
            if answer and number in latest and (finding := self.examiner.measure(answer.before)):
                signals = [*finding.signals]
                signals[UNASKED] = float(answer.is_yes and not any(id_ in asked for id_ in sources))
                examples = [*examples, Example(number, answer.kind, signals, answer.is_yes)]
                learning.answers += 1
            if answer and answer.is_yes:
                new = marks_of(answer.kind, answer.before, answer.after)
                marks |= dict.fromkeys((digest, number) for digest in new)
                hints = [hint for hint in hints if (hint.other < 0) != (answer.kind == "split")]
            card = ClusterFindings(marks=[*marks][-_MOST_MARKS:], hints=hints)
            for id_, size in sizes.items():
                cards.put(id_, card if size else None, CHANGED + size)
        if examples is not learning.examples:
            learning.examples = ranker.latest(examples)
            learning.weights = ranker.refit(learning.examples)

    def hear(self, hints: Sequence[Hint]) -> None:
        homes = self._world.homes([hint.row for hint in hints])
        self._cards.get([home for home in homes if home is not None])
        for hint, home in zip(hints, homes, strict=True):
            if home is not None and hint not in (card := self._cards.get([home])[0]).hints:
                kept = [*card.hints, hint][-_MOST_HINTS:]
                self._cards.put(home, ClusterFindings(marks=card.marks, hints=kept), CHANGED)

    def examine_waiting(self, most: int = _BATCH, above: float = 0) -> int:
        """Examine the first clusters that wait with a higher priority, and say how many."""
        ids = [id_ for id_, priority in self._cards.best(most, waiting=True) if priority > above]
        self._renew(ids)
        return len(ids)

    def best(
        self, limit: int, is_wanted: Callable[[Question], bool] = bool, *, in_haste: bool = False
    ) -> list[Question]:
        """The first open questions that are wanted. Each is true of the clusters as they are.

        In haste it examines only a few of the unchanged clusters that might have a better one.
        """
        most = _BATCH_IN_HASTE if in_haste else _BATCH
        self._rerank_if_due()
        batches, window = 0, 2 * limit + 4
        while batches < _BATCHES_A_CALL and self.examine_waiting(above=CHANGED - 1):
            batches += 1
        while True:
            ranked = self._cards.best(window)
            ids = [id_ for id_, priority in ranked if priority > 0]
            if outdated := self._outdated(ids):
                self._renew(outdated)
                continue
            found = [*filter(is_wanted, self._questions(ids))]
            if len(found) < limit and len(ids) == window:
                window *= 2
            elif len(found) < limit:
                if not self.examine_waiting():
                    return found
            elif batches < _BATCHES_A_CALL and self.examine_waiting(most, _worth(found[limit - 1])):
                batches += _BATCHES_A_CALL if in_haste else 1
            else:
                return found[:limit]

    def _outdated(self, ids: Sequence[Any]) -> list[Any]:
        expected = [
            [
                (id_, card.stamp),
                *((f.partner, f.partner_stamp) for f in card.findings if f.kind == "merge"),
            ]
            for id_, card in zip(ids, self._cards.get(ids), strict=True)
        ]
        found = self._world.subjects([id_ for some in expected for id_, _ in some])
        stamps = {subject.id: subject.stamp for subject in found if subject}
        return [some[0][0] for some in expected if any(stamps.get(i) != stamp for i, stamp in some)]

    def _questions(self, ids: Sequence[Any]) -> list[Question]:
        """The best first. A merge that both of its clusters have found comes once."""
        each = zip(ids, self._cards.get(ids), strict=True)
        owned = [(id_, finding) for id_, card in each for finding in card.findings]
        chances = ranker.chances(self._learning.weights, [finding for _, finding in owned])
        found: dict[tuple[int, ...], Question] = {}
        for (id_, finding), chance in zip(owned, chances.tolist(), strict=True):
            if _is_worth_asking(finding, chance):
                named = [id_, finding.partner] if finding.kind == "merge" else [id_]
                clusters = [*filter(None, self._world.subjects(named))]
                if clusters[0].rows[0] > clusters[-1].rows[0]:
                    clusters.reverse()
                    finding = finding._replace(link=finding.link[::-1], within=finding.within[::-1])
                question, key = (
                    Question(clusters, chance, finding),
                    (*(c.rows.item(0) for c in clusters),),
                )
                found[key] = max(question, found.get(key, question), key=_is_hinted_and_worth)
        return [found[key] for key in sorted(found, key=lambda key: (-_worth(found[key]), key))]

    def _renew(self, ids: Sequence[Any]) -> None:
        subjects, cards = [], []
        for id_, subject, card in zip(
            ids, self._world.subjects(ids), self._cards.get(ids), strict=True
        ):
            if subject is None:
                self._cards.put(id_, None)
                continue
            is_own = among(np.array([hint.row for hint in card.hints], int), subject.rows)
            subjects.append(subject)
            cards.append(
                card._replace(hints=[h for h, own in zip(card.hints, is_own, strict=True) if own])
            )
        if subjects:
            each = zip(subjects, cards, self.examiner.examine(subjects, cards), strict=True)
            self._rank([(s.id, c._replace(stamp=s.stamp, findings=found)) for s, c, found in each])

    def _rank(self, cards: Sequence[tuple[Any, ClusterFindings]]) -> None:
        findings = [finding for _, card in cards for finding in card.findings]
        chances = iter(ranker.chances(self._learning.weights, findings).tolist())
        for id_, card in cards:
            rated = zip(card.findings, chances, strict=False)
            worths = (f.stake * chance for f, chance in rated if _is_worth_asking(f, chance))
            self._cards.put(id_, card, max(worths, default=0))

    def _rerank_if_due(self) -> None:
        """After each of the first answers, and then ever less often."""
        learning = self._learning
        if learning.answers - learning.ranked_at > min(learning.ranked_at // 5, 40):
            ids = [id_ for id_, _ in self._cards.best(_RERANKED)]
            self._rank([*zip(ids, self._cards.get(ids), strict=True)])
            learning.ranked_at = learning.answers


def _is_worth_asking(finding: Finding, chance: float) -> bool:
    return chance >= LEAST_CHANCE or finding.origin != "similarity"


def _worth(question: Question) -> float:
    return question.chance * question.finding.stake


def _is_hinted_and_worth(question: Question) -> tuple[bool, float]:
    return question.finding.origin != "similarity", _worth(question)
