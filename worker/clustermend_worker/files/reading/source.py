"""The description of which files to read, and how."""

from dataclasses import dataclass
from pathlib import Path

from clustermend.options import Measure
from clustermend_worker.features.text import Analyzer


@dataclass(frozen=True, slots=True)
class Source:
    """A file of items, and the options for reading it.

    Most attributes are command-line flags of the same name, and `cli.source` describes those.

    Attributes:
        more_files: further parts of the table in `file`.
        default_cluster_column: the column of cluster ids to look for if `cluster` is not given.
        clusters_optional: allow the column of cluster ids to be absent.
        features_optional: allow a source that gives nothing to compare items by.
        guess: read the file as `simulate` and `demo` do. The column of cluster ids may be absent,
            `truth` defaults to the column "truth", and if no features are named, the remaining
            columns serve as text.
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
    default_cluster_column: str = "cluster"
