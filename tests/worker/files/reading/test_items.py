"""The items' file: its columns, ids and labels, and the flags that go with it."""

import io
import os
import sys
from pathlib import Path

import pytest

from clustermend_worker.errors import UserError
from clustermend_worker.features.text import TextEmbedder
from clustermend_worker.files.reading import items
from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source

SHOPS = "id,cluster,truth,name,city\n1,a,x,Deli,Oslo\n2,,x,Deli,Oslo\n3,a,,,\n"


def test_empty_cells_mean_singleton_not_audited_and_no_text(read):
    dataset = read(SHOPS, truth="truth", text="name, city")
    assert dataset.clusters == ["a", None, "a"]
    assert dataset.truth == ["x", "x", None]
    assert dataset.texts == ["Deli Oslo", "Deli Oslo", ""]
    assert dataset.similarity.matrix()[0] == pytest.approx([1, 1, 0])


def test_the_stored_text_model_is_the_one_that_was_chosen(read):
    assert TextEmbedder.from_bytes(read(SHOPS, analyzer="word").embedder).analyzer == "word"


def test_guessing_takes_the_other_columns_as_text_and_needs_no_clusters(read, caplog):
    dataset = read("id,truth,name,city\n1,x,Deli,Oslo\n", guess=True)
    assert (dataset.clusters, dataset.truth, dataset.texts) == (None, ["x"], ["Deli Oslo"])
    assert "by the text of 'name', 'city'" in caplog.text


def test_a_pipe_is_read(monkeypatch):
    out, into = os.pipe()
    os.write(into, SHOPS.encode("utf-16"))
    os.close(into)
    with io.TextIOWrapper(os.fdopen(out, "rb")) as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        assert read_dataset(Source(Path("-"), text="name")).ids == ["1", "2", "3"]


def test_the_real_listings_are_read_whole(real_data):
    source = Source(real_data.FOLDER / "listings.csv", truth="truth", text="name,address")
    dataset = read_dataset(source)
    _, clusters, truth = real_data.listings()
    assert (dataset.clusters, dataset.truth) == (clusters, truth)


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ("4,NULL,,,\n5,NULL,,,\n", "'NULL' is a label like any other, shared by 2 items"),
        ('4,"a ",,,\n', "'a ' and 'a' are different labels"),
        ('" 4",a,,,\n', "ids such as ' 4' keep the spaces"),
        ("Total,,,,\n", "the last row, 'Total', is read as an item"),
    ],
)
def test_a_value_that_looks_unintended_gets_a_note(read, caplog, rows, note):
    read(SHOPS)
    assert not caplog.text
    read(SHOPS + rows)
    assert note in caplog.text


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ('4,a,,"two\nlines",\n2,b,,,\n', "items, line 7: 'id' repeats the id '2' of line 3"),
        (",b,,x,\n", "items, line 5: 'id' is empty, but must hold an id"),
        ("4," + "c" * 1001 + ",,,\n", "items, line 5: 'cluster' holds an id of 1,001 characters"),
        ("\x1b[2J,a,,,\n" * 2, r"repeats the id '\x1b[2J'"),
    ],
)
def test_a_bad_id_is_refused(refusal, rows, message):
    assert message in refusal(SHOPS + rows)


def test_a_missing_column_lists_those_present(refusal):
    assert refusal(SHOPS, text="nmae") == (
        "items has no column 'nmae'; its columns are 'id', 'cluster', 'truth', 'name', 'city'. "
        "Name the right one with --text, perhaps 'name'"
    )


def test_an_exact_name_wins_over_a_column_spelt_alike(read, refusal):
    assert read("ID,id,cluster,name\n1,2,a,x\n").ids == ["2"]
    assert "columns 1 and 2 are both named 'id'" in refusal("ID,Id,cluster,name\n1,2,a,x\n")


def test_too_many_items_are_refused(read, refusal, monkeypatch):
    monkeypatch.setattr(items, "MAX_ITEMS", 3)
    assert len(read(SHOPS).ids) == 3
    assert refusal(SHOPS + "4,,,,\n") == "items has more than the limit of 3 items"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"text": None}, "say how to compare items"),
        ({"text": "name", "vectors": "city"}, "--text and --vectors each say"),
        ({"similarity": "dot"}, "--similarity dot needs --vectors"),
        ({"pair_columns": "a,b,c"}, "--pair-columns needs --pairs"),
        ({"vectors": "city", "analyzer": "word"}, "--analyzer needs --text"),
        ({"vectors": "absent.npy"}, "cannot read absent.npy"),
        ({"pairs": Path("-"), "linkage": Path("-")}, "only one file can come from standard input"),
        ({"encoding": "klingon"}, "--encoding 'klingon' is not a known encoding"),
        ({"delimiter": "::"}, "--delimiter must be one character"),
        ({"sheet": "One"}, "--sheet is for workbooks"),
    ],
)
def test_flags_that_conflict_or_are_invalid_are_refused(refusal, flags, message):
    assert message in refusal(SHOPS, **flags)


@pytest.mark.parametrize(
    ("path", "message"), [("absent", "No such file"), (".", "no file with data")]
)
def test_a_path_without_a_file_is_refused(path, message):
    with pytest.raises(UserError, match=message):
        read_dataset(Source(Path(path), text="name"))
