"""Text as tf-idf vectors."""

import zlib

import numpy as np
import pytest
from msgspec import msgpack
from sklearn.feature_extraction.text import TfidfVectorizer

from clustermend.data.similarity import prepare
from clustermend_worker.features import text
from clustermend_worker.features.records import join_fields
from clustermend_worker.features.text import TextEmbedder
from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source

TEXTS = ["Chicago Commons, New City", "chicago  commons", "", "the a b", "Hull House house HOUSE"]
ANALYZERS = ["word", "char"]


def cosines(matrix):
    return prepare(matrix).matrix()


def similarities_to_first(*records):
    """Return the cosine of the first record to each of the others. A bar separates fields."""
    texts = [join_fields(record.split("|")) for record in records]
    return cosines(TextEmbedder.fit(texts, "char")[1])[0, 1:]


@pytest.mark.parametrize("batch", [10, 10_000])
def test_words_are_weighed_as_by_scikit_learn(monkeypatch, batch):
    monkeypatch.setattr(text, "BATCH_CHARACTERS", batch)
    expected = TfidfVectorizer(stop_words="english", sublinear_tf=True).fit_transform(TEXTS)
    assert cosines(TextEmbedder.fit(TEXTS, "word")[1]) == pytest.approx(cosines(expected), abs=1e-6)


def test_an_embedder_of_format_1_keeps_its_plain_3_grams():
    reference = TfidfVectorizer(analyzer="char_wb", ngram_range=(3, 3)).fit(TEXTS)
    grams = [
        sum(ord(c) << 42 - 21 * n for n, c in enumerate(g)) for g in sorted(reference.vocabulary_)
    ]
    stored = {"analyzer": "char", "stop_words": [], "keys": np.array(grams, "<u8").tobytes()}
    stored["idf"] = np.append(reference.idf_, 9).astype("<f4").tobytes()
    embedder = TextEmbedder.from_bytes(b"\1" + zlib.compress(msgpack.encode(stored)))
    assert cosines(embedder.embed(TEXTS)) == pytest.approx(
        cosines(reference.transform(TEXTS)), abs=1e-6
    )
    assert (
        embedder.embed([join_fields(["hull", "house"])]) != embedder.embed(["hull house"])
    ).nnz == 0


def test_the_order_of_words_counts():
    same, swapped = similarities_to_first(
        "bank of the west", "bank of the west inc", "west of the bank inc"
    )
    assert same > swapped


def test_a_code_matches_despite_punctuation_but_not_if_a_digit_differs():
    spelt, other = similarities_to_first(
        "Sony XDE-5001 player", "Sony XDE5001 player", "Sony XDE-5002 player"
    )
    assert spelt == pytest.approx(1)
    assert other < 0.6


def test_a_long_field_does_not_outweigh_a_short_one():
    note = "open every day from nine until five except on public holidays"
    divided = similarities_to_first(f"Alpha|{note}", f"Omega|{note}", "x|y")[0]
    assert divided < similarities_to_first(f"Alpha {note}", f"Omega {note}", "x y")[0]


def test_a_vector_is_the_sum_of_its_fields_times_the_learnt_weights():
    texts = [join_fields(fields) for fields in (("Maple Dental", "Elm St"), ("", "Maple Rd"))]
    plain, _ = TextEmbedder.fit(texts)
    terms = np.random.default_rng(0).uniform(0.5, 2, plain.dimensions)
    reweighted = TextEmbedder.from_bytes(plain.reweighed(terms, np.array([2, 0.5])).to_bytes())
    name, street = (field.toarray() for field in plain.by_field(texts))
    assert reweighted.embed(texts).toarray() == pytest.approx(
        (2 * name + street / 2) * terms, rel=1e-5
    )


@pytest.mark.parametrize(
    ("file", "column", "analyzer"),
    [("listings.csv", "name,address", "record"), ("newsgroups/A.jsonl", "text", "word")],
)
def test_auto_chooses_characters_for_short_records_and_words_for_documents(
    real_data, file, column, analyzer
):
    dataset = read_dataset(Source(real_data.FOLDER / file, text=column, guess=True))
    assert TextEmbedder.from_bytes(dataset.embedder).analyzer == analyzer


@pytest.mark.parametrize("analyzer", ANALYZERS)
def test_a_restored_embedder_gives_the_same_vectors_as_fit(analyzer):
    embedder, matrix = TextEmbedder.fit(TEXTS, analyzer)
    stored = TextEmbedder.from_bytes(embedder.to_bytes())
    for row, written in enumerate(TEXTS):
        assert np.array_equal(stored.embed([written]).toarray(), matrix[[row]].toarray())


@pytest.mark.parametrize("analyzer", ANALYZERS)
@pytest.mark.parametrize("known", [TEXTS, [""]])
def test_new_items_that_share_unseen_terms_are_alike(analyzer, known):
    embedder, _ = TextEmbedder.fit(known, analyzer)
    similarity = cosines(embedder.embed(["quixotic zebra", "zebra", "jumpy"]))
    assert similarity[0, 1] > 0.5
    assert similarity[0, 2] == 0


@pytest.mark.parametrize(
    ("typed", "pasted"),
    [
        ("joe's fish-bar", "JOE’S\xa0FISH–BAR\0"),
        ("café strasse", "Cafe\u0301 Stra\xadße"),
        ("abc 12", "ＡＢＣ　１２"),
    ],
)
@pytest.mark.parametrize("analyzer", ANALYZERS)
def test_typography_makes_no_difference(analyzer, typed, pasted):
    assert cosines(TextEmbedder.fit([typed, pasted], analyzer)[1])[0, 1] == pytest.approx(1)


@pytest.mark.parametrize(
    "texts", [["東京都の天気", "東京都に行く", "北海道"], ["हिन्दी भाषा", "हिन्दी", "भारत"]]
)
def test_words_are_found_in_other_scripts(texts):
    similarity = cosines(TextEmbedder.fit(texts, "word")[1])
    assert similarity[0, 1] > 0.2
    assert similarity[0, 2] == 0


@pytest.mark.parametrize(("data", "message"), [(b"\3abc", "format 3"), (b"\1abc", "damaged")])
def test_a_model_that_cannot_be_read_says_why(data, message):
    with pytest.raises(ValueError, match=message):
        TextEmbedder.from_bytes(data)
