"""Examining a cluster: finding its weakest piece, and the other clusters that it is most like.

Large clusters are examined through a sample of their members. A question is left out if a decision
settles it, or if a fingerprint shows that it or its opposite has been answered.
"""

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from clustermend.data.arrays import Floats, Ints, Mask, Rows
from clustermend.data.similarity import Scores
from clustermend.suggestions.fingerprints import fingerprint
from clustermend.suggestions.signals import HINTED, SampleMatrix, Side, is_member, with_signal
from clustermend.suggestions.source import (
    NO_ROW,
    ClusterFindings,
    ClusterRef,
    Finding,
    Hint,
    Links,
    Origin,
    QueueSource,
)
from clustermend.suggestions.survey import Scale
from clustermend.trees.builders.small import small_linkage

# A cluster has at most this many merge questions at a time, unless hints raise more. As these are
# answered, the next come up.
_MAX_PARTNERS = 4
# Sample sizes for the examined cluster, and for each cluster that it might be merged with. They
# bound the cost of an examination, which is quadratic in the number of items.
_SAMPLE_SIZE = 96
_PARTNER_SAMPLE_SIZE = 24
# In the stake of a split, a join that is this much closer than the weakest counts for 1/e of its
# pairs.
_STAKE_DECAY = 0.1


class _Candidate(NamedTuple):
    """The case for merging with a cluster: which of its members a link or a hint has reached."""

    reached_rows: list[int]
    origin: Origin


class _Partner(NamedTuple):
    """A cluster that the examined cluster might be merged with, and a sample of its members."""

    cluster: ClusterRef
    sample: Rows
    origin: Origin


class Examiner:
    """A finder of the questions worth asking about the clusters of one collection."""

    def __init__(self, source: QueueSource, scale: Scale) -> None:
        self._source = source
        self._scale = scale

    def examine(
        self, clusters: Sequence[ClusterRef], records: Sequence[ClusterFindings]
    ) -> list[list[Finding]]:
        """Return each cluster's findings, given its record of fingerprints and hints.

        The clusters go through each step together, so that their reads can share round trips.
        """
        confirmed = [self._confirmed_groups(cluster) for cluster in clusters]
        samples = [_sample(*each) for each in zip(clusters, confirmed, records, strict=True)]
        partners = self._choose_partners(clusters, records, samples)

        # Have the source cache everything that the comparisons are going to read.
        partner_samples = [partner.sample for chosen in partners for partner in chosen]
        sampled_rows = np.concatenate([*samples, *partner_samples])
        self._source.prefetch(sampled_rows.tolist())
        self._source.links(sampled_rows)

        return [
            list(self._findings(*each))
            for each in zip(clusters, records, samples, confirmed, partners, strict=True)
        ]

    def similar(self, cluster: ClusterRef) -> list[tuple[Any, float]]:
        """Return the ids of the clusters that most of a cluster's links reach.

        Each id comes with its mean similarity to the cluster, and the most similar comes first.
        """
        links = self._source.links(_evenly_spaced(cluster.rows, _SAMPLE_SIZE))
        cluster_of = self._cluster_of(links.rows.ravel().tolist())
        candidates = _merge_candidates(cluster, ClusterFindings(), links, cluster_of)
        scored = []
        for other in filter(None, self._source.clusters(list(candidates))):
            if finding := self.measure([cluster.rows, other.rows]):
                scored.append((other.id, finding.mean_across))
        return sorted(scored, key=lambda pair: -pair[1])

    def measure(self, clusters: Sequence[Rows], named_rows: Sequence[int] = ()) -> Finding | None:
        """Return the finding for splitting one cluster, or for merging the first two of several.

        Decisions and fingerprints are ignored. `named_rows` join the sample: all of them for a
        split, and two from each cluster for a merge. Returns None for one cluster that has no weak
        piece.
        """
        named = np.array(named_rows, int)
        if len(clusters) == 1:
            rows = clusters[0]
            sample = np.union1d(_evenly_spaced(rows, _SAMPLE_SIZE), named[is_member(named, rows)])
            matrix = self._sample_matrix(sample)
            return _split_finding(matrix, Side(rows, np.arange(len(sample))), (), [])
        samples = [_partner_sample(rows, named) for rows in clusters[:2]]
        matrix = self._sample_matrix(np.union1d(*samples))
        a = Side(clusters[0], matrix.rows.searchsorted(samples[0]))
        b = Side(clusters[1], matrix.rows.searchsorted(samples[1]))
        return _merge_finding(matrix, a, b)

    def _sample_matrix(self, rows: Rows) -> SampleMatrix:
        scores = self._source.evidence.matrix(rows)
        return SampleMatrix(rows, scores, self._source.links(rows), self._scale)

    def _cluster_of(self, rows: Sequence[int]) -> dict[int, Any]:
        """Map each row but NO_ROW to the id of its cluster, or to None if it holds no item."""
        distinct = list(set(rows) - {NO_ROW})
        return dict(zip(distinct, self._source.cluster_ids_of(distinct), strict=True))

    def _confirmed_groups(self, cluster: ClusterRef) -> list[Rows]:
        """Return the groups of a cluster's members that decisions say belong together."""
        if not cluster.decisions:
            return []
        groups = []
        for statement in self._source.statements(cluster.decisions, [cluster]):
            rows = np.unique([*statement.together, *statement.beside]).astype(int)
            members = rows[is_member(rows, cluster.rows)]
            if len(members) > 1:
                groups.append(members)
        return groups

    def _choose_partners(
        self,
        clusters: Sequence[ClusterRef],
        records: Sequence[ClusterFindings],
        samples: Sequence[Rows],
    ) -> list[list[_Partner]]:
        """Return, for each cluster, the other clusters that it might be merged with."""
        links = self._source.links(np.concatenate(samples))
        hinted_rows = [hint.other for record in records for hint in record.hints]
        cluster_of = self._cluster_of(links.rows.ravel().tolist() + hinted_rows)
        candidates = []
        start = 0
        for cluster, record, sample in zip(clusters, records, samples, strict=True):
            own_links = links.take(slice(start, start + len(sample)))
            candidates.append(_merge_candidates(cluster, record, own_links, cluster_of))
            start += len(sample)
        ids = list(dict.fromkeys(id_ for by_id in candidates for id_ in by_id))
        cluster_by_id = dict(zip(ids, self._source.clusters(ids), strict=True))
        return [
            self._unsettled_partners(cluster, record, by_id, cluster_by_id)
            for cluster, record, by_id in zip(clusters, records, candidates, strict=True)
        ]

    def _unsettled_partners(
        self,
        cluster: ClusterRef,
        record: ClusterFindings,
        candidates: dict[Any, _Candidate],
        cluster_by_id: dict[Any, ClusterRef | None],
    ) -> list[_Partner]:
        """Return the best merge candidates that no earlier answer or decision rules out."""
        answered = {digest for digest, _ in record.fingerprints}
        partners: list[_Partner] = []
        for id_, (reached_rows, origin) in candidates.items():
            other = cluster_by_id[id_]
            is_hinted = origin != "similarity"
            if other is None or (not is_hinted and len(partners) >= _MAX_PARTNERS):
                continue
            # A hint is new evidence, so it may question an earlier split.
            is_answered = answered and (
                fingerprint("merged", cluster.rows, other.rows) in answered
                or (not is_hinted and fingerprint("parted", cluster.rows, other.rows) in answered)
            )
            if not is_answered and not self._are_kept_apart(cluster, other):
                sample = _partner_sample(other.rows, np.array(reached_rows))
                partners.append(_Partner(other, sample, origin))
        return partners

    def _are_kept_apart(self, a: ClusterRef, b: ClusterRef) -> bool:
        """Return whether merging two clusters would break a decision that mentions both."""
        shared_decisions = list(set(a.decisions).intersection(b.decisions))
        if not shared_decisions:
            return False
        cluster_if_merged = dict.fromkeys([*a.rows.tolist(), *b.rows.tolist()], 0)
        statements = self._source.statements(shared_decisions, [a, b])
        return not all(statement.holds(cluster_if_merged) for statement in statements)

    def _findings(
        self,
        cluster: ClusterRef,
        record: ClusterFindings,
        sample: Rows,
        confirmed_groups: list[Rows],
        partners: list[_Partner],
    ) -> Iterator[Finding]:
        """Yield a cluster's split finding if it has one, then a merge finding for each partner."""
        sampled_rows = np.concatenate([sample, *(partner.sample for partner in partners)])
        matrix = self._sample_matrix(np.unique(sampled_rows))
        own = Side(cluster.rows, matrix.rows.searchsorted(sample))
        answered = {digest for digest, _ in record.fingerprints}
        if len(sample) > 1 and not (answered and fingerprint("split", cluster.rows) in answered):
            hint = next((hint for hint in record.hints if hint.other == NO_ROW), None)
            # A hint is new evidence, so it may question an earlier merge.
            split = _split_finding(matrix, own, () if hint else answered, confirmed_groups, hint)
            if split:
                yield _with_origin(split, hint.origin if hint else "similarity")
        for other, other_sample, origin in partners:
            theirs = Side(other.rows, matrix.rows.searchsorted(other_sample))
            merge = _merge_finding(matrix, own, theirs)
            yield _with_origin(merge._replace(partner=other.id, partner_stamp=other.stamp), origin)


def _with_origin(finding: Finding, origin: Origin) -> Finding:
    return with_signal(finding, HINTED, float(origin != "similarity"))._replace(origin=origin)


def _evenly_spaced(rows: Rows, count: int) -> Rows:
    """Return `count` evenly spaced rows, or all rows if there are no more than that."""
    return rows if len(rows) <= count else rows[np.arange(count) * len(rows) // count]


def _sample(cluster: ClusterRef, confirmed_groups: list[Rows], record: ClusterFindings) -> Rows:
    """Return the members by which a cluster is examined.

    A large cluster's sample also has the members that hints name. If decisions have confirmed part
    of the cluster, it has extra members from outside that part, such as items that joined later.
    """
    rows = cluster.rows
    if len(rows) <= _SAMPLE_SIZE:
        return rows
    parts = [
        _evenly_spaced(rows, _SAMPLE_SIZE),
        np.array([hint.row for hint in record.hints], rows.dtype),
    ]
    if confirmed_groups:
        unconfirmed = np.setdiff1d(rows, np.concatenate(confirmed_groups))
        parts.append(_evenly_spaced(unconfirmed, _SAMPLE_SIZE // 2))
    return np.unique(np.concatenate(parts))


def _partner_sample(rows: Rows, preferred: Ints) -> Rows:
    """Sample one side of a merge, including the first two `preferred` rows that are on it."""
    if len(rows) <= _PARTNER_SAMPLE_SIZE:
        return rows
    preferred = preferred[is_member(preferred, rows)]
    return np.union1d(_evenly_spaced(rows, _PARTNER_SAMPLE_SIZE), preferred[:2])


def _merge_candidates(
    cluster: ClusterRef, record: ClusterFindings, links: Links, cluster_of: dict[int, Any]
) -> dict[Any, _Candidate]:
    """Return merge candidates by id: first those that hints name, then those with most links."""
    candidates: dict[Any, _Candidate] = {}
    for hint in record.hints:
        id_ = cluster_of.get(hint.other)
        if id_ is not None and id_ != cluster.id:
            candidates[id_] = _Candidate([hint.other], hint.origin)

    # Each link votes for the cluster that it reaches. A closer link has a larger vote.
    reached_rows: dict[Any, list[int]] = defaultdict(list)
    votes: dict[Any, float] = defaultdict(float)
    closest_first = (-links.similarity.ravel()).argsort(kind="stable")
    for rank, row in enumerate(links.rows.ravel()[closest_first].tolist()):
        id_ = cluster_of.get(row)
        if id_ is not None and id_ != cluster.id:
            reached_rows[id_].append(row)
            votes[id_] += (rank + 1) ** -0.5

    # Each decision or fingerprint may rule a candidate out, so there is a spare for each.
    limit = _MAX_PARTNERS + len(cluster.decisions) + len(record.fingerprints)
    for id_ in sorted(votes, key=votes.__getitem__, reverse=True)[:limit]:
        candidates.setdefault(id_, _Candidate(reached_rows[id_], "similarity"))
    return candidates


def _merge_finding(matrix: SampleMatrix, a: Side, b: Side) -> Finding:
    return matrix.finding("merge", a, b, stake=2.0 * len(a.rows) * len(b.rows))


def _split_finding(
    matrix: SampleMatrix,
    cluster: Side,
    answered: Container[int],
    confirmed_groups: list[Rows],
    hint: Hint | None = None,
) -> Finding | None:
    """Return the finding for splitting off the piece of a cluster that is least like the rest.

    The pieces are branches of a tree over the cluster's sample. Returns None if every piece is
    ruled out: by being a copy of the rest, by a confirmed group, or by an `answered` fingerprint.
    """
    members, positions = cluster
    rows = matrix.rows[positions]
    closeness = matrix.closeness[positions[:, None], positions]
    group_masks = [is_member(rows, group) for group in confirmed_groups]
    tree = _SampleTree(closeness, group_masks)
    pieces = tree.pieces

    # A piece that is as similar to the rest as the collection's most similar items, such as a copy,
    # is not weak. This needs raw similarities, as rounding alone gives copies different ranks.
    lowest, highest = matrix.scale.similarities[0], matrix.scale.similarities[-1]
    similarity_to_rest = tree.mean_to_rest(matrix.scores[positions[:, None], positions])
    can_cut = (similarity_to_rest < highest - (highest - lowest) / 1e5) | (hint is not None)
    for in_group in group_masks:
        divides_group = (pieces & in_group).any(axis=1) & (~pieces & in_group).any(axis=1)
        can_cut &= ~divides_group

    weakest_first = tree.mean_to_rest(closeness)[can_cut].argsort(kind="stable")
    candidates: list[Mask] = list(pieces[np.flatnonzero(can_cut)[weakest_first]])
    if hint and hint.origin == "placement":
        is_placed_item = rows == hint.row
        if not any(in_group[is_placed_item].any() for in_group in group_masks):
            candidates.insert(0, is_placed_item)
    for piece in candidates:
        if not (answered and fingerprint("joined", rows[piece]) in answered):
            break
    else:
        return None

    # The stake is scaled up from the sample, and is at least that of splitting off one item.
    members_per_sampled = len(members) / len(rows)
    stake = max(2 * members_per_sampled**2 * tree.pairs_cut(can_cut), 2.0 * (len(members) - 1))
    rest = members[~is_member(members, rows[piece])]
    return matrix.finding(
        "split", Side(rows[piece], positions[piece]), Side(rest, positions[~piece]), stake
    )


class _SampleTree:
    """A linkage tree over a cluster's sample, in which confirmed groups are joined first.

    Attributes:
        pieces: for each join, a mask of the sampled items in its smaller branch.
    """

    def __init__(self, closeness: Floats, group_masks: list[Mask]) -> None:
        count = len(closeness)
        adjusted = closeness.copy()
        for in_group in group_masks:
            adjusted[np.ix_(in_group, in_group)] = 1
        joins = small_linkage(Scores(adjusted))
        children = joins[:, :2].astype(int)
        leaves_under = np.concatenate(
            [np.eye(count, dtype=bool), np.zeros((count - 1, count), bool)]
        )
        for node, (left, right) in enumerate(children.tolist(), count):
            leaves_under[node] = leaves_under[left] | leaves_under[right]
        sizes = leaves_under.sum(axis=1)
        smaller = np.where(sizes[children[:, 0]] <= sizes[children[:, 1]], *children.T)
        self.pieces = leaves_under[smaller]
        self._heights = joins[:, 2]
        self._pairs_joined = sizes[children].prod(axis=1)
        self._pairs_with_rest = sizes[smaller] * (count - sizes[smaller])

    def mean_to_rest(self, matrix: Floats) -> Floats:
        """Return, for each piece, the mean of a matrix between the piece and the other items."""
        totals = ((self.pieces @ matrix) * ~self.pieces).sum(axis=1)
        return np.asarray(totals / self._pairs_with_rest)

    def pairs_cut(self, can_cut: Mask) -> float:
        """Estimate how many sampled pairs a split separates, given the joins that it can cut.

        A split may cut every join that is about as weak as the weakest, so each of those counts.
        """
        heights = self._heights[can_cut]
        weights = np.exp((heights - heights.max(initial=0)) / _STAKE_DECAY)
        return float(self._pairs_joined[can_cut] @ weights)
