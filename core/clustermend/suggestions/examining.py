"""The open questions about some clusters: where each is weakest, and which others it is like."""

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from typing import Any

import numpy as np

from clustermend.data.arrays import Floats, Ints, Mask, Rows
from clustermend.data.similarity import Scores
from clustermend.suggestions.marks import mark
from clustermend.suggestions.signals import HINTED, SampleMatrix, Side, among
from clustermend.suggestions.source import (
    NOBODY,
    ClusterFindings,
    ClusterRef,
    Finding,
    Hint,
    Origin,
    QueueSource,
)
from clustermend.suggestions.survey import Scale
from clustermend.trees.builders.small import small_linkage

_PARTNERS = 4  # As these are answered, the next come up.
_SAMPLE, _PARTNER_SAMPLE = 96, 24  # So many members stand for a cluster.
_WEAK_SPAN = 0.1  # A join that is so much closer than the weakest counts for 1/e of its pairs.


class Examiner:
    def __init__(self, world: QueueSource, scale: Scale) -> None:
        self._world, self._scale = world, scale

    def examine(
        self, subjects: Sequence[ClusterRef], cards: Sequence[ClusterFindings]
    ) -> list[list[Finding]]:
        """Each cluster's findings. It reads for all of them at once, step by step."""
        world = self._world
        ties = [self._ties(subject) for subject in subjects]
        samples = [_sample(*each) for each in zip(subjects, ties, cards, strict=True)]
        links = world.links(np.concatenate(samples))
        hinted = [hint.other for card in cards for hint in card.hints]
        linked = [*{*links.rows.ravel().tolist(), *hinted} - {NOBODY}]
        home = dict(zip(linked, world.homes(linked), strict=True))
        ends = np.cumsum([0, *map(len, samples)]).tolist()
        candidates = [
            _candidates(subject, card, links.rows[start:end], links.similarity[start:end], home)
            for subject, card, start, end in zip(subjects, cards, ends, ends[1:], strict=False)
        ]
        ids = [*{id_: None for some in candidates for id_ in some}]
        known = dict(zip(ids, world.subjects(ids), strict=True))
        partners = [
            self._open_partners(subject, card, some, known)
            for subject, card, some in zip(subjects, cards, candidates, strict=True)
        ]
        every = np.concatenate([*samples, *(rows for some in partners for _, rows, _ in some)])
        world.read_ahead(every.tolist())
        world.links(every)
        each = zip(subjects, cards, samples, ties, partners, strict=True)
        return [[*self._findings(*about)] for about in each]

    def similar(self, subject: ClusterRef) -> list[tuple[Any, float]]:
        """The clusters that most of its links reach, each with its mean similarity to them."""
        world, links = self._world, self._world.links(_spread(subject.rows, _SAMPLE))
        linked = [*{*links.rows.ravel().tolist()} - {NOBODY}]
        home = dict(zip(linked, world.homes(linked), strict=True))
        others = filter(
            None, world.subjects([*_candidates(subject, ClusterFindings(), *links, home)])
        )
        found = [(other.id, self.measure([subject.rows, other.rows])) for other in others]
        return sorted(((id_, f.across) for id_, f in found if f), key=lambda scored: -scored[1])

    def measure(self, clusters: Sequence[Rows], named: Sequence[int] = ()) -> Finding | None:
        """The finding about one cluster or two, whatever is settled. `named` rows are looked at."""
        wanted = np.array(named, int)
        if len(clusters) == 1:
            sample = np.union1d(_spread(clusters[0], _SAMPLE), wanted[among(wanted, clusters[0])])
            scene = self._scene(sample)
            return _weakest(scene, clusters[0], np.arange(len(sample)), (), [])
        samples = [_partner_sample(rows, wanted[among(wanted, rows)]) for rows in clusters[:2]]
        scene = self._scene(np.union1d(*samples))
        a, b = (
            Side(c, scene.rows.searchsorted(s)) for c, s in zip(clusters, samples, strict=False)
        )
        return scene.finding("merge", a, b, 2.0 * len(a.rows) * len(b.rows))

    def _scene(self, rows: Rows) -> SampleMatrix:
        return SampleMatrix(
            rows, self._world.evidence.matrix(rows), self._world.links(rows), self._scale
        )

    def _ties(self, subject: ClusterRef) -> list[Rows]:
        """The sets of members that people have said belong together."""
        if not subject.decisions:
            return []
        statements = self._world.statements(subject.decisions, [subject])
        sets = (np.unique([*said.together, *said.beside]).astype(int) for said in statements)
        return [tie for rows in sets if len(tie := rows[among(rows, subject.rows)]) > 1]

    def _open_partners(
        self,
        subject: ClusterRef,
        card: ClusterFindings,
        candidates: dict[Any, tuple[list[int], Origin]],
        known: dict[Any, ClusterRef | None],
    ) -> list[tuple[ClusterRef, Rows, Origin]]:
        """The best of the candidates that nothing settles, each with a sample of its members."""
        marks, found = {digest for digest, _ in card.marks}, list[tuple[ClusterRef, Rows, Origin]]()
        for id_, (rows, origin) in candidates.items():
            if (other := known[id_]) is None or (
                origin == "similarity" and len(found) >= _PARTNERS
            ):
                continue
            both = subject.rows, other.rows
            is_answered = marks and (
                mark("merged", *both) in marks
                or (origin == "similarity" and mark("parted", *both) in marks)
            )
            if not is_answered and not self._are_kept_apart(subject, other):
                linked = np.array(rows)
                found.append(
                    (other, _partner_sample(other.rows, linked[among(linked, other.rows)]), origin)
                )
        return found

    def _are_kept_apart(self, a: ClusterRef, b: ClusterRef) -> bool:
        if not (shared := [*set(a.decisions).intersection(b.decisions)]):
            return False
        union = dict.fromkeys([*a.rows.tolist(), *b.rows.tolist()], 0)
        return not all(said.holds(union) for said in self._world.statements(shared, [a, b]))

    def _findings(
        self,
        subject: ClusterRef,
        card: ClusterFindings,
        sample: Rows,
        ties: list[Rows],
        partners: list[tuple[ClusterRef, Rows, Origin]],
    ) -> Iterator[Finding]:
        scene = self._scene(np.unique(np.concatenate([sample, *(rows for _, rows, _ in partners)])))
        own = Side(subject.rows, scene.rows.searchsorted(sample))
        marks = {digest for digest, _ in card.marks}
        if len(sample) > 1 and not (marks and mark("split", subject.rows) in marks):
            hint = next((hint for hint in card.hints if hint.other == NOBODY), None)
            weak = _weakest(scene, subject.rows, own.at, () if hint else marks, ties, hint)
            yield from [_from(weak, hint.origin if hint else "similarity")] if weak else []
        for other, rows, origin in partners:
            theirs = Side(other.rows, scene.rows.searchsorted(rows))
            found = scene.finding("merge", own, theirs, 2.0 * len(own.rows) * len(other.rows))
            yield _from(found._replace(partner=other.id, partner_stamp=other.stamp), origin)


def _from(finding: Finding, origin: Origin) -> Finding:
    signals = [*finding.signals]
    signals[HINTED] = float(origin != "similarity")
    return finding._replace(origin=origin, signals=signals)


def _spread(rows: Rows, most: int) -> Rows:
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]


def _sample(subject: ClusterRef, ties: list[Rows], card: ClusterFindings) -> Rows:
    """Members that nobody has vouched for, and those that a hint names, are always among it."""
    if len(rows := subject.rows) <= _SAMPLE:
        return rows
    free = np.setdiff1d(rows, np.concatenate(ties)) if ties else rows[:0]
    hinted = np.array([hint.row for hint in card.hints], rows.dtype)
    return np.unique(np.concatenate([_spread(rows, _SAMPLE), _spread(free, _SAMPLE // 2), hinted]))


def _partner_sample(rows: Rows, linked: Rows) -> Rows:
    return (
        rows
        if len(rows) <= _PARTNER_SAMPLE
        else np.union1d(_spread(rows, _PARTNER_SAMPLE), linked[:2])
    )


def _candidates(
    subject: ClusterRef,
    card: ClusterFindings,
    linked: Ints,
    similarity: Floats,
    home: dict[int, Any],
) -> dict[Any, tuple[list[int], Origin]]:
    """The clusters that hints name, then those that most links reach, with the rows reached."""
    rows_in: dict[Any, list[int]] = defaultdict(list)
    votes: dict[Any, float] = defaultdict(float)
    for rank, row in enumerate(
        linked.ravel()[(-similarity.ravel()).argsort(kind="stable")].tolist()
    ):
        if (id_ := home.get(row)) is not None and id_ != subject.id:
            rows_in[id_].append(row)
            votes[id_] += (rank + 1) ** -0.5
    found: dict[Any, tuple[list[int], Origin]] = {
        id_: ([hint.other], hint.origin)
        for hint in card.hints
        if (id_ := home.get(hint.other)) is not None and id_ != subject.id
    }
    ranked = sorted(votes, key=votes.__getitem__, reverse=True)
    most = _PARTNERS + len(subject.decisions) + len(card.marks)
    return found | {id_: (rows_in[id_], "similarity") for id_ in ranked[:most] if id_ not in found}


def _weakest(
    scene: SampleMatrix,
    members: Rows,
    at: Ints,
    marks: Container[int],
    ties: list[Rows],
    hint: Hint | None = None,
) -> Finding | None:
    """The branch of the sample's own tree that is least like the rest, unless all are settled."""
    rows, closeness, m = scene.rows[at], scene.closeness[at[:, None], at], len(at)
    tied = [among(rows, tie) for tie in ties]
    pulled = closeness.copy()
    for tie in tied:
        pulled[np.ix_(tie, tie)] = 1
    joins = small_linkage(Scores(pulled))
    nodes = np.concatenate([np.eye(m, dtype=bool), np.zeros((m - 1, m), bool)])
    children = joins[:, :2].astype(int)
    for node, (left, right) in enumerate(children.tolist(), m):
        nodes[node] = nodes[left] | nodes[right]
    sizes = nodes.sum(axis=1)
    smaller = np.where(sizes[children[:, 0]] <= sizes[children[:, 1]], *children.T)
    pieces = nodes[smaller]

    def holds(links: Floats) -> Floats:
        """Each piece's mean link to the rest."""
        totals = ((pieces @ links) * ~pieces).sum(axis=1)
        return np.asarray(totals / (sizes[smaller] * (m - sizes[smaller])))

    hold = holds(closeness)
    # What is as close as the collection's closest, such as a copy, is no weak spot.
    # Ranks cannot tell that, as rounding alone gives copies different ones.
    least, most = scene.scale.similarities[0], scene.scale.similarities[-1]
    is_open = (holds(scene.scores[at[:, None], at]) < most - (most - least) / 1e5) | bool(hint)
    for tie in tied:
        is_open &= ~((pieces & tie).any(axis=1) & (~pieces & tie).any(axis=1))
    ranked: list[Mask] = [*pieces[np.flatnonzero(is_open)[hold[is_open].argsort(kind="stable")]]]
    if hint and hint.origin == "placement" and not any(tie[rows == hint.row].any() for tie in tied):
        ranked.insert(0, rows == hint.row)
    piece = next((p for p in ranked if not (marks and mark("joined", rows[p]) in marks)), None)
    if piece is None:
        return None
    # A split may cut at every join that is about as weak.
    heights, share = joins[is_open, 2], len(members) / m
    pairs = sizes[children[is_open]].prod(axis=1) @ np.exp(
        (heights - heights.max(initial=0)) / _WEAK_SPAN
    )
    stake = max(2 * share**2 * float(pairs), 2.0 * (len(members) - 1))
    rest = members[~among(members, rows[piece])]
    return scene.finding("split", Side(rows[piece], at[piece]), Side(rest, at[~piece]), stake)
