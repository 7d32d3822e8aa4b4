"""From a source to a data set: the items, then their features, then their tree."""

from pathlib import Path

import numpy as np

from clustermend.data.similarity import Matrix, Similarity, prepare
from clustermend.options import Measure
from clustermend_worker.errors import UserError
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.features.embedders import Embedder
from clustermend_worker.features.records import without_breaks
from clustermend_worker.features.sentences import SentenceEmbedder
from clustermend_worker.features.text import TextEmbedder
from clustermend_worker.files.reading.arrays import is_array, read_linkage, read_vectors
from clustermend_worker.files.reading.items import Items, read_items
from clustermend_worker.files.reading.messages import StatusLine, note
from clustermend_worker.files.reading.opening import STANDARD_INPUT, opened
from clustermend_worker.files.reading.pairs import read_pairs
from clustermend_worker.files.reading.parts import is_in_parts
from clustermend_worker.files.reading.source import Source
from clustermend_worker.files.reading.vector_table import read_vector_table

_TABLES = ".csv", ".tsv", ".parquet", ".jsonl"


def read_dataset(
    source: Source, progress: StatusLine | None = None, *, embed: bool = True
) -> Dataset:
    """Read and check everything that the source names, or raise `UserError`.

    `progress` is called now and then with a few words on what is being done. Without `embed`, text
    is not made into features.
    """
    progress = progress or (lambda _: None)
    vectors_file = _vectors_file(source)
    _check_flags(source, vectors_file)
    measure = _measure(source)
    model = SentenceEmbedder(source.embed) if source.embed and embed else None
    items = read_items(source, None if vectors_file else source.vectors, progress)
    linkage = read_linkage(source.linkage, len(items.ids)) if source.linkage else None

    features: Matrix = items.vectors
    embedder: Embedder | None = model
    if items.texts is not None and model is not None:
        whole = len(items.texts)
        features = model.embed(
            items.texts, lambda n: progress(f"embedded {n:,} of {whole:,} texts")
        )
    elif items.texts is not None and embed:
        progress(f"weighing the terms of {len(items.ids):,} texts")
        embedder, features = TextEmbedder.fit(items.texts, source.analyzer)
        if not features.nnz:
            note(f"{items.file} has no text to compare, so all items are equally unlike")
    elif vectors_file:
        features = _vectors(vectors_file, source, items, progress)
        if measure == "precomputed" and _looks_like_distances(features):
            note(
                f"{vectors_file} looks like distances, as its diagonal is 0, but is read as "
                "similarities, higher for items more alike; if so, save its negative"
            )
    elif source.pairs:
        features = read_pairs(source.pairs, source, items, progress)
    cluster = source.cluster or source.usual_cluster
    flags = {"id": source.id, "cluster": cluster, "unclustered": source.unclustered}
    return Dataset(
        ids=items.ids,
        clusters=items.clusters,
        truth=items.truth,
        texts=items.texts and [*map(without_breaks, items.texts)],
        similarity=_prepared(features, measure, str(vectors_file or items.file)),
        measure=measure,
        embedder=embedder.to_bytes() if embedder else None,
        linkage=linkage,
        columns=items.columns,
        text_columns=items.text_columns,
        records=items.records,
        embed=model.name if model else source.embed,
        read_with={name: value for name, value in flags.items() if value},
    )


def _vectors(path: Path, source: Source, items: Items, progress: StatusLine) -> Matrix:
    if not is_in_parts(path):
        with opened(path) as file:
            if is_array(file):
                return read_vectors(file, items)
            if path == STANDARD_INPUT or {".npy", ".npz"} & set(path.suffixes):
                raise UserError(
                    f"{file.name} is no .npy or .npz file: write it with numpy.save or "
                    "scipy.sparse.save_npz, or give --vectors a table"
                )
    return read_vector_table(path, source, items, progress)


def _looks_like_distances(matrix: Matrix) -> bool:
    is_dense = isinstance(matrix, np.ndarray)
    return is_dense and matrix.min() >= 0 and matrix.max() > 1e6 * matrix.diagonal().max()


def _vectors_file(source: Source) -> Path | None:
    """`--vectors` as a path, unless it names columns."""
    if not source.vectors:
        return None
    path = Path(source.vectors)
    named_like_one = path == STANDARD_INPUT or bool({".npy", ".npz"} & set(path.suffixes))
    named_like_one = named_like_one or (path.suffix in _TABLES and "," not in source.vectors)
    try:
        is_folder = path.is_dir() and "/" in source.vectors
        return (
            path if named_like_one or is_folder or (path.exists() and not path.is_dir()) else None
        )
    except OSError:  # A long list of columns is too long for a file's name.
        return None


def _check_flags(source: Source, vectors_file: Path | None) -> None:
    flags = {"--text": source.text, "--vectors": source.vectors, "--pairs": source.pairs}
    given = [flag for flag, value in flags.items() if value]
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
    others = [path for path in (vectors_file, source.pairs, source.linkage) if path]
    if [source.file, *others].count(STANDARD_INPUT) > 1:
        raise UserError("only one file can come from standard input")
    for path in others:
        if path != STANDARD_INPUT and not path.exists() and not is_in_parts(path):
            raise UserError(f"cannot read {path}: No such file or directory")


def _measure(source: Source) -> Measure:
    natural: Measure = "precomputed" if source.pairs else "cosine"
    if source.similarity not in (None, natural) and not source.vectors:
        raise UserError(
            f"--similarity {source.similarity} needs --vectors: text is compared by cosine, "
            "and pairs by their scores"
        )
    return source.similarity or natural


def _prepared(features: Matrix, measure: Measure, name: str) -> Similarity | None:
    try:
        return None if features is None else prepare(features, measure)
    except ValueError as error:
        raise UserError(f"{name}: {error}") from None
