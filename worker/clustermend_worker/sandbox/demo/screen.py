"""The demo's terminal output.

Ids and texts from a user's file are printed literally, never as markup or control codes.
"""

import math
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
# These limit how many clusters are printed, and how many items of each, to keep an example short.
_MAX_CLUSTERS = 4
_MAX_ITEMS = 8
# The length in characters of the bar for the error at the start.
_BAR_LENGTH = 30
# The pause before each step, which gives the reader time for the previous one.
_READING_SECONDS = 1.2


class Screen:
    """The printer of the demo's steps, records, clusters and error chart, on standard output."""

    def __init__(self, dataset: Dataset) -> None:
        self.console = Console(markup=False, highlight=False, emoji=False)
        self._dataset = dataset
        self._colour_of: dict[str | None, str] = {}

    def step(self, title: str) -> None:
        """Print a step's title, after a pause on a terminal. Each step assigns colours anew."""
        if self.console.is_terminal:
            time.sleep(_READING_SECONDS)
        self._colour_of = {None: "dim"}
        self.console.print(f"\n{printable(title)}", style="bold")

    def say(self, text: str, style: str = "") -> None:
        """Print an indented paragraph, wrapped to the terminal's width."""
        for line in textwrap.wrap(printable(text), max(self.console.width - 2, 20)):
            self.console.print(f"  {line}", style=style)

    def record(self, label: str, value: object) -> None:
        """Print a Kafka record, or some of its fields, as one line of JSON."""
        text = msgspec.json.format(msgspec.json.encode(value), indent=0).decode()
        self.console.print(Text.assemble((f"  {label:9}", "bold"), printable(text)), soft_wrap=True)

    def clusters(self, label: str, clusters: Mapping[str, Sequence[int]]) -> None:
        """Print clusters with their items, which are given as rows and coloured by true cluster."""
        for name, rows in list(clusters.items())[:_MAX_CLUSTERS]:
            self._print_line(Text.assemble((f"  {label:9}", "bold"), f"cluster {printable(name)}"))
            label = ""  # Only the first cluster has the label.
            for row in rows[:_MAX_ITEMS]:
                self._print_line(self._format_item(row))
            if len(rows) > _MAX_ITEMS:
                self._print_line(Text(f"{'':11}and {len(rows) - _MAX_ITEMS:,} more", "dim"))
        if len(clusters) > _MAX_CLUSTERS:
            self._print_line(
                Text(f"{'':11}and {len(clusters) - _MAX_CLUSTERS:,} more clusters", "dim")
            )

    def error_heading(self) -> None:
        """Print the column headings of the error chart."""
        self._print_line(Text(f"  {'reports':>7} {'δo':>6} {'δu':>6} {'δcc':>9}", "dim"))

    def error_row(self, reports: int, now: Errors, start: Errors) -> None:
        """Print a row of the error chart, with a bar for the share of the error that is left."""
        length = math.ceil(_BAR_LENGTH * (now.over + now.under) / (start.over + start.under))
        figures = f"  {reports:7,} {now.over:6,} {now.under:6,} {now.pairs:9,}  "
        self._print_line(Text.assemble(figures, ("█" * length, "red")))

    def _format_item(self, row: int) -> Text:
        """Format an item's id, true cluster and text, in the colour of its true cluster."""
        data = self._dataset
        true_cluster = data.truth[row] if data.truth else None
        next_colour = _COLOURS[(len(self._colour_of) - 1) % len(_COLOURS)]
        colour = self._colour_of.setdefault(true_cluster, next_colour)
        text = " ".join(data.texts[row][:200].split()) if data.texts else ""
        label = "not audited" if true_cluster is None else true_cluster
        line = f"{printable(data.ids[row]):5} {f'[{printable(label)}]':6} {printable(text)}"
        return Text(f"{'':11}{line}".rstrip(), colour)

    def _print_line(self, text: Text) -> None:
        self.console.print(text, no_wrap=True, overflow="ellipsis")
