import numpy as np
import pytest
from sklearn.feature_extraction.text import TfidfVectorizer

from clustermend.similarity import prepare
from clustermend_worker.features import text
from clustermend_worker.features.text import TextEmbedder
from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source

TEXTS = ["Chicago Commons, New City", "chicago  commons", "", "the a b", "Hull House house HOUSE"]
ANALYZERS = ["word", "char"]


def cosines(matrix):
    return prepare(matrix).matrix()


@pytest.mark.parametrize(
    ("analyzer", "options"),
    [
        ("word", {"stop_words": "english", "sublinear_tf": True}),
        ("char", {"analyzer": "char_wb", "ngram_range": (3, 3)}),
    ],
)
@pytest.mark.parametrize("batch", [10, 10_000])
def test_similarities_are_those_of_scikit_learn(monkeypatch, analyzer, options, batch):
    monkeypatch.setattr(text, "_BATCH_CHARACTERS", batch)
    expected = cosines(TfidfVectorizer(**options).fit_transform(TEXTS))
    assert cosines(TextEmbedder.fit(TEXTS, analyzer)[1]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("file", "column", "analyzer"),
    [("listings.csv", "name,address", "char"), ("newsgroups/A.jsonl", "text", "word")],
)
def test_records_get_characters_and_documents_words(real_data, file, column, analyzer):
    dataset = read_dataset(Source(real_data.FOLDER / file, text=column, guess=True))
    assert TextEmbedder.from_bytes(dataset.embedder).analyzer == analyzer


@pytest.mark.parametrize("analyzer", ANALYZERS)
def test_a_stored_model_embeds_as_at_load(analyzer):
    embedder, matrix = TextEmbedder.fit(TEXTS, analyzer)
    stored = TextEmbedder.from_bytes(embedder.to_bytes())
    for row, written in enumerate(TEXTS):
        assert np.array_equal(stored.embed([written]).toarray(), matrix[[row]].toarray())


@pytest.mark.parametrize("analyzer", ANALYZERS)
@pytest.mark.parametrize("known", [TEXTS, [""]])
def test_new_items_that_share_unseen_terms_are_alike(analyzer, known):
    embedder, _ = TextEmbedder.fit(known, analyzer)
    found = cosines(embedder.embed(["quixotic zebra", "zebra", "jumpy"]))
    assert found[0, 1] > 0.5
    assert found[0, 2] == 0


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
    found = cosines(TextEmbedder.fit(texts, "word")[1])
    assert found[0, 1] > 0.2
    assert found[0, 2] == 0


@pytest.mark.parametrize(("data", "message"), [(b"\2abc", "format 2"), (b"\1abc", "damaged")])
def test_a_model_that_cannot_be_read_says_why(data, message):
    with pytest.raises(ValueError, match=message):
        TextEmbedder.from_bytes(data)
