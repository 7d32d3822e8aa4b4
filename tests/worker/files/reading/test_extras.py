"""Parquet and xlsx, the formats that need a pip extra."""

import io
import sys

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from clustermend_worker.files.reading import items

HEADER = ["id", "cluster", "name"]


def parquet(**columns):
    out = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns), out, row_group_size=2)
    return out.getvalue()


def workbook(change=lambda sheet: None, **sheets):
    """Return an xlsx file with these rows in each sheet, after calling `change` on each."""
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        change(sheet)
    book.save(out)
    return out.getvalue()


def test_parquet_numbers_are_ids_and_its_nulls_are_empty(read):
    dataset = read(parquet(id=[1, 2, 2**62], cluster=[5.0, np.nan, None], name=["a", None, "c"]))
    assert dataset.ids == ["1", "2", str(2**62)]
    assert (dataset.clusters, dataset.texts) == (["5", None, None], ["a", "", "c"])


@pytest.mark.parametrize(
    ("kind", "precision"),
    [
        (pyarrow.list_(pyarrow.float32()), np.float32),
        (pyarrow.list_(pyarrow.float32(), 2), np.float32),
        (pyarrow.large_list(pyarrow.float64()), np.float64),
        (pyarrow.list_(pyarrow.int8()), np.float64),
    ],
    ids=str,
)
def test_a_parquet_list_column_keeps_its_precision(read, kind, precision):
    vectors = [[1, 2], [0, 0], [3, 4]]
    content = parquet(id=[1, 2, 3], cluster=[1, 1, 1], v=pyarrow.array(vectors, kind))
    data = read(content, vectors="v", similarity="dot").similarity.data
    assert (data.tolist(), data.dtype) == (vectors, precision)


@pytest.mark.parametrize(
    ("last", "message"),
    [(None, "is empty"), ([1.0, None], "holds NaN"), ([1.0], "holds 1 numbers, but the first")],
)
def test_a_bad_parquet_vector_is_refused_with_its_row(refusal, last, message):
    content = parquet(id=[1, 2, 3], cluster=[1, 1, 1], v=[[1.0, 2.0], [1.0, 2.0], last])
    assert f"items, row 3: 'v' {message}" in refusal(content, vectors="v")


def test_too_long_a_parquet_file_is_refused_before_any_row_is_read(refusal, monkeypatch):
    monkeypatch.setattr(items, "MAX_ITEMS", 2)
    assert "limit of 2 items" in refusal(parquet(id=[1] * 3, cluster=[1] * 3, name=["a"] * 3))


def test_a_sheet_is_read_as_it_is_shown(read):
    def change(sheet):
        sheet["A4"].number_format = "000"
        sheet.merge_cells("B4:B5")

    rows = [["Shops"], [], ["ID ", "Cluster", "name"], [7, "a", " x "], [7, None, 12], [], ["NA"]]
    dataset = read(workbook(change, Shops=rows))
    assert dataset.ids == ["007", "7", "NA"]
    assert (dataset.clusters, dataset.texts) == (["a", "a", None], ["x", "12", ""])


def test_the_sheet_is_chosen_by_its_columns_or_by_name(read, refusal):
    one, two = [HEADER, [1, "a", "x"]], [HEADER, [2, "a", "x"]]
    assert read(workbook(Notes=[["Read me"]], One=one)).ids == ["1"]
    both = workbook(One=one, Two=two)
    assert refusal(both) == "items has the sheets 'One', 'Two'; choose one with --sheet"
    assert read(both, sheet="two").ids == ["2"]
    assert "no sheet 'Three'; its sheets are 'One', 'Two'" in refusal(both, sheet="Three")


@pytest.mark.parametrize(
    ("cell", "message"),
    [("#N/A", "the error '#N/A'"), ("=A2", "a formula without a value"), (10**17, "lost digits")],
)
def test_a_cell_without_a_reliable_value_is_refused(refusal, cell, message):
    actual = refusal(workbook(Shops=[HEADER, [1, cell, "x"]]))
    assert actual.startswith("items, sheet 'Shops', row 2: 'cluster' holds")
    assert message in actual


@pytest.mark.parametrize(("module", "extra"), [("pyarrow", "parquet"), ("openpyxl", "xlsx")])
def test_a_missing_extra_is_named_and_a_truncated_file_is_refused(
    refusal, monkeypatch, module, extra
):
    content = parquet(id=[1]) if extra == "parquet" else workbook(One=[HEADER])
    assert "items is cut off or damaged" in refusal(content[:-30])
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install 'clustermend[{extra}]'" in refusal(content)
