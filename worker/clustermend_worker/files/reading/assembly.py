"""From a source to a data set: the items, then their features, then their tree."""

from pathlib import Path

from clustermend.choices import Measure
from clustermend.similarity import Matrix, Similarity, prepare
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.features.text import TextEmbedder
from clustermend_worker.files.reading.arrays import read_linkage, read_vectors
from clustermend_worker.files.reading.items import read_items
from clustermend_worker.files.reading.messages import StatusLine, note
from clustermend_worker.files.reading.opening import STANDARD_INPUT
from clustermend_worker.files.reading.pairs import read_pairs
from clustermend_worker.files.reading.source import Source
from clustermend_worker.problems import UserError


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
    items = read_items(source, None if vectors_file else source.vectors, progress)
    linkage = read_linkage(source.linkage, len(items.ids)) if source.linkage else None

    features: Matrix = items.vectors
    embedder = None
    if items.texts is not None and embed:
        progress(f"weighing the terms of {len(items.ids):,} texts")
        embedder, features = TextEmbedder.fit(items.texts, source.analyzer)
        if not features.nnz:
            note(f"{items.file} has no text to compare, so all items are equally unlike")
    elif vectors_file:
        features = read_vectors(vectors_file, items)
    elif source.pairs:
        features = read_pairs(source.pairs, source, items, progress)
    return Dataset(
        ids=items.ids,
        clusters=items.clusters,
        truth=items.truth,
        texts=items.texts,
        similarity=_prepared(features, measure, str(vectors_file or items.file)),
        measure=measure,
        embedder=embedder.to_bytes() if embedder else None,
        linkage=linkage,
        columns=items.columns,
        text_columns=items.text_columns,
        records=items.records,
    )


def _vectors_file(source: Source) -> Path | None:
    """`--vectors` as a path, unless it names columns."""
    if not source.vectors:
        return None
    path = Path(source.vectors)
    named_like_one = path == STANDARD_INPUT or {".npy", ".npz"} & set(path.suffixes)
    try:
        return path if named_like_one or (path.exists() and not path.is_dir()) else None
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
    others = [path for path in (vectors_file, source.pairs, source.linkage) if path]
    if [source.file, *others].count(STANDARD_INPUT) > 1:
        raise UserError("only one file can come from standard input")
    for path in others:
        if path != STANDARD_INPUT and not path.exists():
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
