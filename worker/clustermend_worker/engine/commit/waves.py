"""Which of a commit's records may be on their way to Kafka at the same time.

A worker may die while it publishes, and Redis may then lose the commit. A catch-up can restore an
edit from any one of its records, but only along with the edits that it builds on. So no record may
reach Kafka before some record of each of those earlier edits has. Two things make sure of that:

- Records are sent in waves, and Kafka acknowledges a whole wave before the next is sent.
- Records with the same key arrive in order and without gaps. A change's key is its cluster.

So an edit's change may share a wave with the edits that it builds on, if each of those has a change
of the same cluster in that wave. Its other records then go in the next wave.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple


class Place(NamedTuple):
    """The waves of one edit's records.

    Attributes:
        wave: the wave with its changes of the `leading` clusters.
        rest: the wave with its other changes and its results.
    """

    wave: int
    leading: Collection[str]
    rest: int


class Waves:
    """Assigns a commit's edits to waves. Any run of edits on one cluster takes two waves in all."""

    def __init__(self) -> None:
        self._latest_by_cluster: dict[str, Place] = {}

    def place(self, touched: Iterable[str], changed: Collection[str]) -> Place:
        """Place the next edit. `changed` are those of its clusters that it publishes changes of."""
        latest = self._latest_by_cluster
        place = Place(0, changed, 0)
        if built_on := [latest[cluster] for cluster in touched if cluster in latest]:
            wave = max(other.wave for other in built_on)
            in_wave = [other.leading for other in built_on if other.wave == wave]
            shared = next((c for c in changed if all(c in leading for leading in in_wave)), None)
            if shared is None:
                place = Place(wave + 1, changed, wave + 1)
            else:
                place = Place(wave, [shared], wave + 1)
        for cluster in changed:
            latest[cluster] = place
        return place
