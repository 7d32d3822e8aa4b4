"""`--embed` with a real sentence model, and `--similarity euclidean`, from a file to a worker."""

import shutil

import numpy as np
import pytest

from clustermend_worker.errors import UserError
from clustermend_worker.features.sentences import SentenceEmbedder
from tests.integration.direct import Direct
from tests.integration.stack import command, faults
from tests.sentence_model import NAME

QUESTIONS = """id,cluster,text
a,card,My card was stolen
b,card,Somebody stole my debit card
c,fees,What does a transfer abroad cost?
d,fees,How high are the fees for international transfers?
"""
ADD = {"type": "add", "item": "e", "text": "A thief took my Visa", "place": True}


@pytest.fixture
def questions(tmp_path):
    (path := tmp_path / "questions.csv").write_text(QUESTIONS)
    return path


def test_a_texts_vector_does_not_depend_on_the_others(sentence_model):
    model = SentenceEmbedder(str(sentence_model))
    texts = ["red fox", "", "a much longer text " * 500, "港の本屋", "blue dog"]
    together = model.embed(texts)
    assert together.shape == (5, 384)
    assert together.any(axis=1).tolist() == [True, False, True, True, True]
    assert np.allclose(together, np.vstack([model.embed([text]) for text in texts]), atol=1e-5)


@pytest.mark.usefixtures("sentence_model")
def test_later_texts_are_embedded_alike(offline, cli, questions):
    settings = offline(place_threshold=0.4)
    cli(settings, "load", questions, "--text", "text", "--embed", NAME)
    worker = Direct(settings)
    copy = worker(**ADD | {"item": "f", "text": "My card was stolen"})
    worker(**ADD)  # It shares no word but "my" with its cluster.
    assert worker.members()["card"] == {*"abef"}
    assert copy.score > 0.8
    assert "Nothing differs" in cli(settings, "sync", questions, "--dry-run")
    assert faults(settings) == []


def test_a_worker_without_the_model_says_so_and_takes_no_event(
    settings, cli, questions, sentence_model, tmp_path
):
    copy = shutil.copytree(sentence_model, tmp_path / "model", symlinks=False)
    cli(settings, "load", questions, "--text", "text", "--embed", copy)
    moved = copy.rename(tmp_path / "moved")
    assert "embed_model can name a copy" in command(settings, "worker", status=2).stderr
    elsewhere = settings.model_copy(update={"embed_model": str(moved)})
    assert Direct(elsewhere)(**ADD).status == "applied"
    with (moved / "tokenizer.json").open("a") as file:
        file.write(" ")
    with pytest.raises(UserError, match="differ from those"):
        Direct(elsewhere)(**ADD)


@pytest.mark.usefixtures("sentence_model")
def test_what_is_no_model_is_refused(offline, cli, questions, tmp_path):
    for model, said in {
        tmp_path: "lacks model.onnx",
        "./nowhere": "there is no folder",
        "nobody/nothing": "the hub did not give it",
    }.items():
        assert said in cli(
            offline(), "load", questions, "--text", "text", "--embed", model, status=2
        )


def test_points_are_split_placed_and_rebuilt_by_distance(offline, cli, tmp_path):
    rows = [f"p{n},all,{4 + 6 * (n % 2) + n / 50},{4 + 6 * (n % 2) - n / 70}" for n in range(12)]
    (path := tmp_path / "points.csv").write_text("\n".join(["id,cluster,x,y", *rows]))
    cli(settings := offline(), "load", path, "--vectors", "x,y", "--similarity", "euclidean")
    worker = Direct(settings)
    worker(type="split", cluster="all")
    worker(type="add", item="near", vector=[10.1, 9.9], place=True)
    worker(type="add", item="far", vector=[40, 40], place=True)
    even, odd = ({f"p{n}" for n in range(first, 12, 2)} for first in (0, 1))
    assert sorted(worker.members().values(), key=len) == [{"far"}, even, odd | {"near"}]
    cli(settings, "rebuild")
    assert faults(settings) == []
