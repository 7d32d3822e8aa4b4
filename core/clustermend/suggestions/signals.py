"""The signals: the numbers from which the ranker judges a split or a merge.

After any change here, refit `prior` with `python -m benchmarks.review_fit`.

The signals compare two *sides*. For a merge they are the two clusters. For a split they are the
piece that is least similar to the rest of the cluster, and that rest. *Closeness* is similarity on
the collection's `Scale`. An item's *links* go to its nearest neighbours.

| signal | measures |
|---|---|
| across, closest | the mean closeness between the sides, and that of the most similar pair |
| reach | the mean, over the smaller side, of each member's best closeness to the other side |
| small_gap, large_gap | how far the mean closeness within each side exceeds `across` |
| way, distance | the two results of `Scale.contrast` for the mean similarity between the sides |
| small_links, large_links | the root of the share of a side's outgoing links that reach the other |
| small_rival, large_rival | how far a side's best link to a third party exceeds `closest` |
| small_size, large_size | the logarithm of each side's size, divided by 4 |
| is_single, is_pair | whether the smaller side is one item, and whether both sides are |
| guess | the log-odds that a pretrained network gives for the signals above, over GUESS_UNIT |
| hinted | whether a placement or a sync raised the question |
| unasked | whether a report asked for an edit that the queue had not suggested |
"""

from typing import NamedTuple

import numpy as np

from clustermend.data.arrays import Floats, Ints, Mask, Rows
from clustermend.models.adaptive.scorer import Network
from clustermend.suggestions import prior
from clustermend.suggestions.source import NO_ROW, Finding, Kind, Links
from clustermend.suggestions.survey import Scale

NAMES = (
    *("bias", "across", "closest", "reach", "small_gap", "large_gap", "way", "distance"),
    *("small_links", "large_links", "small_rival", "large_rival", "small_size", "large_size"),
    *("is_single", "is_pair", "guess", "hinted", "unasked"),
)
"""The signals, in the order in which they are stored. `bias` is always 1."""

GUESS = NAMES.index("guess")
HINTED = NAMES.index("hinted")
UNASKED = NAMES.index("unasked")

GUESS_UNIT = 8
"""The network's log-odds are divided by this, to be about as large as the other signals."""

_NETWORKS = {"split": Network(*prior.SPLIT), "merge": Network(*prior.MERGE)}


class Side(NamedTuple):
    """One side of a question.

    Attributes:
        rows: all of its items, in ascending order.
        positions: the indices in a `SampleMatrix` of the items that were sampled from it.
    """

    rows: Rows
    positions: Ints


class SampleMatrix:
    """A sample of items with their links and pairwise similarities, for computing signals.

    Attributes:
        rows: the sampled items, in ascending order.
        scores, closeness: the similarity of each pair, raw and on the scale. The diagonals are 0.
    """

    def __init__(self, rows: Rows, scores: Floats, links: Links, scale: Scale) -> None:
        self.rows = rows
        self.scale = scale
        self.scores = scores
        self.closeness = scale(scores)
        self._linked_rows = links.rows
        self._link_closeness = scale(links.similarity)
        for matrix in self.scores, self.closeness:
            np.fill_diagonal(matrix, 0)

    def finding(self, kind: Kind, a: Side, b: Side, stake: float) -> Finding:
        """Compare two sides, and return the result as a finding that has no partner yet."""
        small, large = (a, b) if len(a.rows) <= len(b.rows) else (b, a)
        closeness = self.closeness[small.positions[:, None], large.positions]
        scores = self.scores[small.positions[:, None], large.positions]
        in_small, in_large = divmod(int(scores.argmax()), len(large.positions))
        across = float(closeness.mean())
        closest = closeness.item(in_small, in_large)
        mean_across = float(scores.mean())
        means_within = (
            _mean_within(self.scores, a.positions),
            _mean_within(self.scores, b.positions),
        )
        closeness_within = [_mean_within(self.closeness, side.positions) for side in (small, large)]
        outgoing = [self._outgoing_links(small, large), self._outgoing_links(large, small)]
        signals = (
            1,
            across,
            closest,
            closeness.max(axis=1).mean(),
            *(0 if within is None else within - across for within in closeness_within),
            *self.scale.contrast(mean_across, [m for m in means_within if m is not None]),
            *(share for share, _ in outgoing),
            *(0 if rival is None else rival - closest for _, rival in outgoing),
            *(np.log(len(side.rows)) / 4 for side in (small, large)),
            len(small.rows) == 1,
            len(large.rows) == 1,
        )
        # The network takes each signal but the bias, by name, as an array of one value.
        inputs = dict(zip(NAMES[1:], np.array(signals)[1:, None], strict=False))
        guess = _NETWORKS[kind](inputs)[0] / GUESS_UNIT
        hinted = unasked = 0  # Callers that know better overwrite these with `with_signal`.
        link = self.rows.item(small.positions[in_small]), self.rows.item(large.positions[in_large])
        return Finding(
            kind=kind,
            partner=None,
            partner_stamp=0,
            signals=[round(float(value), 4) for value in (*signals, guess, hinted, unasked)],
            stake=stake,
            link=link if small is a else link[::-1],
            link_similarity=scores.item(in_small, in_large),
            mean_across=mean_across,
            means_within=means_within,
        )

    def _outgoing_links(self, side: Side, other: Side) -> tuple[float, float | None]:
        """Summarize the links that leave a side.

        Returns the square root of the share that reach the other side, and the best closeness among
        those that go elsewhere, or None if none do.
        """
        linked = self._linked_rows[side.positions].ravel()
        closeness = self._link_closeness[side.positions].ravel()
        leaves_side = (linked != NO_ROW) & ~is_member(linked, side.rows)
        reaches_other = is_member(linked, other.rows)
        rivals = closeness[leaves_side & ~reaches_other]
        share = int(reaches_other.sum()) / max(int(leaves_side.sum()), 1)
        return share**0.5, float(rivals.max()) if len(rivals) else None


def with_signal(finding: Finding, index: int, value: float) -> Finding:
    """Return a copy of a finding in which one signal has another value."""
    signals = list(finding.signals)
    signals[index] = value
    return finding._replace(signals=signals)


def is_member(rows: Ints, members: Rows) -> Mask:
    """Return which of the rows are in `members`, which must be ascending and not empty."""
    mask: Mask = members.take(members.searchsorted(rows), mode="clip") == rows
    return mask


def _mean_within(matrix: Floats, positions: Ints) -> float | None:
    """Return the mean over all pairs of some items, or None for one item. The diagonal is 0."""
    size = len(positions)
    if size <= 1:
        return None
    return float(matrix[positions[:, None], positions].sum()) / (size * (size - 1))
