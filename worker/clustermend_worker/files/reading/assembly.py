"""Building a `Dataset` from a `Source`: the items, their features and any tree of the user's."""

from pathlib import Path

import numpy as np

from clustermend.data.similarity import Matrix, Similarity, prepare
from clustermend.options import Measure
from clustermend_worker.errors import UserError
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.features.embedders import Embedder
from clustermend_worker.features.records import flatten_fields
from clustermend_worker.features.sentences import SentenceEmbedder
from clustermend_worker.features.text import TextEmbedder
from clustermend_worker.files.reading.arrays import is_array, read_linkage, read_vectors
from clustermend_worker.files.reading.items import Items, read_items
from clustermend_worker.files.reading.messages import StatusLine, note
from clustermend_worker.files.reading.opening import STANDARD_INPUT, open_file
from clustermend_worker.files.reading.pairs import read_pairs
from clustermend_worker.files.reading.parts import is_multi_file
from clustermend_worker.files.reading.source import Source
from clustermend_worker.files.reading.vector_table import read_vector_table

_TABLE_SUFFIXES = ".csv", ".tsv", ".parquet", ".jsonl"
_ARRAY_SUFFIXES = frozenset({".npy", ".npz"})


def read_dataset(
    source: Source, progress: StatusLine | None = None, *, embed: bool = True
) -> Dataset:
    """Read and check every file that the source names, or raise `UserError`.

    Args:
        progress: called from time to time with a short description of the current step.
        embed: whether to turn the items' text into features.
    """
    progress = progress or (lambda _: None)

    # The flags and the sentence model are checked first, because reading the files can take long.
    vectors_file = _vectors_file(source)
    _check_flags(source, vectors_file)
    measure = _choose_measure(source)
    model = SentenceEmbedder(source.embed) if source.embed and embed else None

    items = read_items(source, None if vectors_file else source.vectors, progress)
    linkage = read_linkage(source.linkage, len(items.ids)) if source.linkage else None

    features: Matrix = items.vectors
    embedder: Embedder | None = model
    if items.texts is not None and model is not None:
        total = len(items.texts)
        features = model.embed(
            items.texts, lambda done: progress(f"embedded {done:,} of {total:,} texts")
        )
    elif items.texts is not None and embed:
        progress(f"weighing the terms of {len(items.ids):,} texts")
        embedder, features = TextEmbedder.fit(items.texts, source.analyzer)
        if not features.nnz:
            note(f"{items.file} has no text to compare, so all items are equally unlike")
    elif vectors_file:
        features = _read_vectors_file(vectors_file, source, items, progress)
        if measure == "precomputed" and _looks_like_distances(features):
            note(
                f"{vectors_file} looks like distances, because its diagonal is 0, but is read as "
                "similarities, where higher means more alike; if it holds distances, negate it"
            )
    elif source.pairs:
        features = read_pairs(source.pairs, source, items, progress)

    cluster_column = source.cluster or source.default_cluster_column
    flags = {"id": source.id, "cluster": cluster_column, "unclustered": source.unclustered}
    return Dataset(
        ids=items.ids,
        clusters=items.clusters,
        truth=items.truth,
        texts=items.texts and [*map(flatten_fields, items.texts)],
        similarity=_prepare_features(features, measure, str(vectors_file or items.file)),
        measure=measure,
        embedder=embedder.to_bytes() if embedder else None,
        linkage=linkage,
        columns=items.columns,
        text_columns=items.text_columns,
        records=items.records,
        embed=model.name if model else source.embed,
        read_with={name: value for name, value in flags.items() if value},
    )


def _read_vectors_file(path: Path, source: Source, items: Items, progress: StatusLine) -> Matrix:
    """Read the file of `--vectors`, which holds either a NumPy or SciPy matrix or a table."""
    if not is_multi_file(path):
        with open_file(path) as file:
            if is_array(file):
                return read_vectors(file, items)
            if _must_be_array(path):
                raise UserError(
                    f"{file.name} is not a .npy or .npz file: write it with numpy.save or "
                    "scipy.sparse.save_npz, or give --vectors a table"
                )
    return read_vector_table(path, source, items, progress)


def _must_be_array(path: Path) -> bool:
    """Return whether `--vectors` is standard input or is named like a NumPy file."""
    return path == STANDARD_INPUT or not _ARRAY_SUFFIXES.isdisjoint(path.suffixes)


def _looks_like_distances(matrix: Matrix) -> bool:
    """Return whether the matrix is dense, has no negative value and has a diagonal near zero."""
    is_dense = isinstance(matrix, np.ndarray)
    return is_dense and matrix.min() >= 0 and matrix.max() > 1e6 * matrix.diagonal().max()


def _vectors_file(source: Source) -> Path | None:
    """Return the path that `--vectors` names, or None if the flag is absent or names columns."""
    if not source.vectors:
        return None
    path = Path(source.vectors)
    has_table_name = path.suffix in _TABLE_SUFFIXES and "," not in source.vectors
    try:
        # A column may have the same name as a folder, so a folder must be written with a slash.
        is_on_disk = "/" in source.vectors if path.is_dir() else path.exists()
    except OSError:  # A long list of columns exceeds the length of a file name.
        return None
    return path if is_on_disk or has_table_name or _must_be_array(path) else None


def _check_flags(source: Source, vectors_file: Path | None) -> None:
    """Raise `UserError` if the flags conflict, are incomplete or name a file that is missing."""
    feature_flags = {"--text": source.text, "--vectors": source.vectors, "--pairs": source.pairs}
    given = [flag for flag, value in feature_flags.items() if value]
    if len(given) > 1:
        raise UserError(f"{' and '.join(given)} each say how alike items are: give one of them")
    if not (given or source.linkage or source.guess or source.features_optional):
        raise UserError(
            "say how to compare items: --text COLUMNS, --vectors FILE_OR_COLUMN, --pairs FILE, "
            "or a tree of your own with --linkage FILE"
        )
    if source.pair_columns and not source.pairs:
        raise UserError("--pair-columns needs --pairs")
    if source.analyzer != "auto" and not source.text and (given or source.linkage):
        raise UserError("--analyzer needs --text")
    has_text = source.text or (source.guess and not given)
    if source.embed and (source.analyzer != "auto" or not has_text):
        raise UserError("--embed goes with --text, in place of --analyzer")
    other_files = [path for path in (vectors_file, source.pairs, source.linkage) if path]
    if [source.file, *other_files].count(STANDARD_INPUT) > 1:
        raise UserError("only one file can come from standard input")
    for path in other_files:
        if path != STANDARD_INPUT and not path.exists() and not is_multi_file(path):
            raise UserError(f"cannot read {path}: No such file or directory")


def _choose_measure(source: Source) -> Measure:
    """Return the similarity measure. Only vectors allow a choice other than the default."""
    default: Measure = "precomputed" if source.pairs else "cosine"
    if source.similarity not in (None, default) and not source.vectors:
        raise UserError(
            f"--similarity {source.similarity} needs --vectors: text is compared by cosine, "
            "and pairs by their scores"
        )
    return source.similarity or default


def _prepare_features(features: Matrix, measure: Measure, file_name: str) -> Similarity | None:
    try:
        return None if features is None else prepare(features, measure)
    except ValueError as error:
        raise UserError(f"{file_name}: {error}") from None
