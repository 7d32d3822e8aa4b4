"""How the demo looks. Users' ids and texts are shown as text, never as markup or control codes."""

import textwrap
import time
from collections.abc import Mapping, Sequence

import msgspec
from rich.console import Console
from rich.text import Text

from clustermend import Errors
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.formatting import printable

_COLOURS = ("cyan", "magenta", "yellow", "blue", "green", "red")
_MOST_CLUSTERS, _MOST_ITEMS = 4, 8
_BAR = 30
_READING_SECONDS = 1.2


class Screen:
    """Standard output. On a terminal it pauses before each step, for the reader's sake."""

    def __init__(self, dataset: Dataset) -> None:
        self.console = Console(markup=False, highlight=False, emoji=False)
        self._dataset = dataset
        self._colour_of: dict[str | None, str] = {}

    def step(self, title: str) -> None:
        if self.console.is_terminal:
            time.sleep(_READING_SECONDS)
        self._colour_of = {None: "dim"}
        self.console.print(f"\n{printable(title)}", style="bold")

    def say(self, text: str, style: str = "") -> None:
        for line in textwrap.wrap(printable(text), max(self.console.width - 2, 20)):
            self.console.print(f"  {line}", style=style)

    def record(self, label: str, value: object) -> None:
        """A Kafka record, or some of its fields, as JSON."""
        text = msgspec.json.format(msgspec.json.encode(value), indent=0).decode()
        self.console.print(Text.assemble((f"  {label:9}", "bold"), printable(text)), soft_wrap=True)

    def clusters(self, label: str, clusters: Mapping[str, Sequence[int]]) -> None:
        """Clusters with their items, coloured by true cluster."""
        for name, rows in list(clusters.items())[:_MOST_CLUSTERS]:
            self._line(Text.assemble((f"  {label:9}", "bold"), f"cluster {printable(name)}"))
            label = ""
            for row in rows[:_MOST_ITEMS]:
                self._line(self._item(row))
            if len(rows) > _MOST_ITEMS:
                self._line(Text(f"{'':11}and {len(rows) - _MOST_ITEMS:,} more", "dim"))
        if len(clusters) > _MOST_CLUSTERS:
            self._line(Text(f"{'':11}and {len(clusters) - _MOST_CLUSTERS:,} more clusters", "dim"))

    def error_heading(self) -> None:
        self._line(Text(f"  {'reports':>7} {'δo':>6} {'δu':>6} {'δcc':>9}", "dim"))

    def error(self, reports: int, now: Errors, start: Errors) -> None:
        """One line of the falling error."""
        length = -(-_BAR * (now.over + now.under) // (start.over + start.under))
        figures = f"  {reports:7,} {now.over:6,} {now.under:6,} {now.pairs:9,}  "
        self._line(Text.assemble(figures, ("█" * length, "red")))

    def _item(self, row: int) -> Text:
        data = self._dataset
        true = data.truth[row] if data.truth else None
        colour = self._colour_of.setdefault(
            true, _COLOURS[(len(self._colour_of) - 1) % len(_COLOURS)]
        )
        text = " ".join(data.texts[row][:200].split()) if data.texts else ""
        label = "not audited" if true is None else true
        line = f"{printable(data.ids[row]):5} {f'[{printable(label)}]':6} {printable(text)}"
        return Text(f"{'':11}{line}".rstrip(), colour)

    def _line(self, text: Text) -> None:
        self.console.print(text, no_wrap=True, overflow="ellipsis")
