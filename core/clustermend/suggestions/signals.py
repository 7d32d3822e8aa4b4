"""The numbers that speak for a split or a merge. After any change here, fit the prior again.

Links are measured in closeness. The *sides* of a merge are its clusters, and those of a
split are the piece that hangs on most weakly, and the rest.

| signal | measures |
|---|---|
| across, closest | the mean link between the sides, and the best |
| reach | the mean over the smaller side of each member's best link to the other |
| small_gap, large_gap | how far the mean link within each side exceeds `across` |
| way, distance | the `contrast` of their mean similarity |
| small_links, large_links | the share of each side's outgoing links that go to the other |
| small_rival, large_rival | how far each side's best link to neither exceeds `closest` |
| small_size, large_size | their sizes (log) |
| is_single, is_pair | whether the smaller is one item, and whether both are |
| guess | the log-odds that a fixed network gives from all of the above, over GUESS_UNIT |
| hinted | whether a placement or the upstream raised the doubt |
| unasked | for a report, whether the queue had not put the question |
"""

from typing import NamedTuple

import numpy as np

from clustermend.data.arrays import Floats, Ints, Mask, Rows
from clustermend.models.adaptive.scorer import Network
from clustermend.suggestions import prior
from clustermend.suggestions.source import NOBODY, Finding, Kind, Links
from clustermend.suggestions.survey import Scale

NAMES = (
    *("bias", "across", "closest", "reach", "small_gap", "large_gap", "way", "distance"),
    *("small_links", "large_links", "small_rival", "large_rival", "small_size", "large_size"),
    *("is_single", "is_pair", "guess", "hinted", "unasked"),
)
GUESS, HINTED, UNASKED = map(NAMES.index, ("guess", "hinted", "unasked"))
GUESS_UNIT = 8

_NETWORKS = {"split": Network(*prior.SPLIT), "merge": Network(*prior.MERGE)}


class Side(NamedTuple):
    """Some items, and where a sample of them stands in a `SampleMatrix`."""

    rows: Rows
    at: Ints


class SampleMatrix:
    """A few items, with their similarities and links."""

    def __init__(self, rows: Rows, scores: Floats, links: Links, scale: Scale) -> None:
        self.rows, self.scores, self.closeness = rows, scores, scale(scores)
        self._linked, self._link_closeness = links.rows, scale(links.similarity)
        self.scale = scale
        for matrix in self.scores, self.closeness:
            np.fill_diagonal(matrix, 0)

    def finding(self, kind: Kind, a: Side, b: Side, stake: float) -> Finding:
        small, large = (a, b) if len(a.rows) <= len(b.rows) else (b, a)
        between = self.closeness[small.at[:, None], large.at]
        scores = self.scores[small.at[:, None], large.at]
        first, second = divmod(int(scores.argmax()), len(large.at))
        across, closest = float(between.mean()), between.item(first, second)
        sides = [self._outward(small, large), self._outward(large, small)]
        withins = [_mean_within(self.closeness, side.at) for side in (small, large)]
        means = _mean_within(self.scores, a.at), _mean_within(self.scores, b.at)
        signals = (
            *(1, across, closest, between.max(axis=1).mean()),
            *(0 if within is None else within - across for within in withins),
            *self.scale.contrast(float(scores.mean()), [m for m in means if m is not None]),
            *(share for share, _ in sides),
            *(0 if rival is None else rival - closest for _, rival in sides),
            *(np.log(len(side.rows)) / 4 for side in (small, large)),
            *(len(small.rows) == 1, len(large.rows) == 1),
        )
        guess = _NETWORKS[kind](dict(zip(NAMES[1:], np.array(signals)[1:, None], strict=False)))
        link = self.rows.item(small.at[first]), self.rows.item(large.at[second])
        return Finding(
            kind=kind,
            partner=None,
            partner_stamp=0,
            signals=[round(float(value), 4) for value in (*signals, guess[0] / GUESS_UNIT, 0, 0)],
            stake=stake,
            link=link if small is a else link[::-1],
            closest=scores.item(first, second),
            across=float(scores.mean()),
            within=means,
        )

    def _outward(self, side: Side, other: Side) -> tuple[float, float | None]:
        """The share of a side's outgoing links that reach the other, and the best of the rest."""
        linked, closeness = self._linked[side.at].ravel(), self._link_closeness[side.at].ravel()
        goes_out, arrives = (
            (linked != NOBODY) & ~among(linked, side.rows),
            among(linked, other.rows),
        )
        rivals = closeness[goes_out & ~arrives]
        share = int(arrives.sum()) / max(int(goes_out.sum()), 1)
        return share**0.5, float(rivals.max()) if len(rivals) else None


def among(rows: Ints, members: Rows) -> Mask:
    """Which rows are among ascending members."""
    found: Mask = members.take(members.searchsorted(rows), mode="clip") == rows
    return found


def _mean_within(matrix: Floats, at: Ints) -> float | None:
    size = len(at)
    return float(matrix[at[:, None], at].sum()) / (size * (size - 1)) if size > 1 else None
