"""Exported tables can be read back, and are safe to open in a spreadsheet."""

import csv
import io

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from clustermend_worker.files.exporting import write_table
from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source

PIECES = [*",;|\t\r\n\"' =+-@\0\x1a\x85\xa0\ufeff{[", "id", "cluster", "sep=", "007", "é"]
IDS = st.lists(st.sampled_from(PIECES) | st.integers(0, 0xD7FF).map(chr), min_size=1, max_size=6)
ASSIGNMENTS = st.dictionaries(IDS.map("".join), IDS.map("".join), min_size=1, max_size=4)


def written(assignments, format):
    out = io.BytesIO()
    write_table(("id", "cluster"), assignments.items(), out, format)
    return out.getvalue()


def test_plain_ids_are_written_plainly():
    assignments = {"007": "a", "x,y": "-1"}
    assert written(assignments, "csv") == b'id,cluster\n007,a\n"x,y",-1\n'
    assert written(assignments, "jsonl").startswith(b'{"id":"007","cluster":"a"}\n')
    spreadsheet = '\ufeffid,cluster\r\n"007","a"\r\n"x,y","\'-1"\r\n'
    assert written(assignments, "spreadsheet").decode() == spreadsheet


@pytest.mark.parametrize("format", ["csv", "jsonl"])
def test_any_id_is_read_back(tmp_path, format):
    @settings(max_examples=100)
    @given(ASSIGNMENTS)
    @example({"id": "cluster", " ": " ", "a": "\nid;cluster;x\n"})
    def check(assignments):
        (tmp_path / "out").write_bytes(written(assignments, format))
        dataset = read_dataset(Source(tmp_path / "out", text="id"))
        assert list(zip(dataset.ids, dataset.clusters, strict=True)) == list(assignments.items())

    check()


@settings(max_examples=100)
@given(ASSIGNMENTS)
@example({"=1+1": " @SUM(A1)", "a;=1": "\t-2"})
def test_no_cell_starts_like_a_formula_wherever_a_spreadsheet_splits(assignments):
    text = written(assignments, "spreadsheet").decode("utf-8-sig")
    for delimiter in ",;\t":
        for row in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter):
            assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in row)
