"""Which of a commit's records may be on their way to Kafka at the same time.

A worker may die while it publishes, and Redis may then lose the commit. A catch-up can restore an
edit from any one of its records, but only along with the edits that it builds on. So no record may
arrive before one of each of those has. Two things make sure of that: a wave is acknowledged before
the next is sent, and records with one key arrive in order and without gaps.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple


class Place(NamedTuple):
    """An edit's changes of the `leading` clusters go in `wave`, and its other records in `rest`."""

    wave: int
    leading: Collection[str]
    rest: int


class Waves:
    """Places edits one after another. A run of them on one cluster takes two waves in all."""

    def __init__(self) -> None:
        self._latest: dict[str, Place] = {}

    def place(self, touched: Iterable[str], changed: Collection[str]) -> Place:
        """For the next edit, which publishes a change of some of the clusters that it touches."""
        place = Place(0, changed, 0)
        if earlier := [self._latest[name] for name in touched if name in self._latest]:
            wave = max(other.wave for other in earlier)
            last = [other.leading for other in earlier if other.wave == wave]
            behind = next((name for name in changed if all(name in some for some in last)), None)
            place = (
                Place(wave + 1, changed, wave + 1)
                if behind is None
                else Place(wave, [behind], wave + 1)
            )
        for name in changed:
            self._latest[name] = place
        return place
