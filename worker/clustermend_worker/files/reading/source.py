"""What to read."""

from dataclasses import dataclass
from pathlib import Path

from clustermend.options import Measure
from clustermend_worker.features.text import Analyzer


@dataclass(frozen=True, slots=True)
class Source:
    """A file of items and the flags that say how to read it; `cli.source` describes each.

    With `guess`, as `simulate` and `demo` read a file, the column `cluster` may be absent, `truth`
    defaults to the column of that name, and without features the other columns serve as text.
    With `clusters_optional`, only the first of those holds. With `features_optional` there need be
    nothing to compare items by. `more_files` are further parts. `usual_cluster` is the column that
    is looked for without `cluster`.
    """

    file: Path
    id: str = "id"
    cluster: str | None = None
    truth: str | None = None
    text: str | None = None
    analyzer: Analyzer = "auto"
    vectors: str | None = None
    similarity: Measure | None = None
    pairs: Path | None = None
    pair_columns: str | None = None
    linkage: Path | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    guess: bool = False
    fields: str | None = None
    clusters_optional: bool = False
    features_optional: bool = False
    unclustered: str | None = None
    embed: str | None = None
    more_files: tuple[Path, ...] = ()
    usual_cluster: str = "cluster"
