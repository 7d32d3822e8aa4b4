"""The library takes data frames, their columns and their missing values."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from clustermend import Clustering, errors, linkage

COLUMNS = {"x": [9, 9, 1, 0], "y": [1.0, 0.0, 9.0, 9.0]}
ROWS = np.column_stack([*COLUMNS.values()])
FRAMES = {
    "pandas": pd.DataFrame(COLUMNS, index=[7, 5, 3, 1]),
    "pandas, nullable": pd.DataFrame(COLUMNS).convert_dtypes(),
    "pandas, Arrow": pd.DataFrame(COLUMNS).convert_dtypes(dtype_backend="pyarrow"),
    "pandas, a column of lists": pd.Series(ROWS.tolist()),
    "polars": pl.DataFrame(COLUMNS),
    "polars, a column of lists": pl.DataFrame({"v": ROWS.tolist()}),
    "Arrow": pa.table(COLUMNS),
}
WITH_A_MISSING_VALUE = {
    "Int64": pd.Series([1, 1, None, 2], dtype="Int64"),
    "string": pd.Series(["a", "a", None, "b"], dtype="string"),
    "float": pd.Series([1, 1, None, 2]),
    "category": pd.Series(["a", "a", None, "b"], dtype="category"),
    "time": pd.to_datetime(pd.Series(["2026-01-05", "2026-01-05", None, "2026-01-06"])),
    "list": [1, 1, pd.NA, 2],
    "a frame of one column": pd.DataFrame({"c": ["a", "a", None, "b"]}),
    "polars": pl.Series([1, 1, None, 2]),
    "Arrow": pa.array(["a", "a", None, "b"]),
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_a_frame_gives_the_same_results_as_an_array(frame):
    assert linkage(frame) == pytest.approx(linkage(ROWS))
    clustering = Clustering(frame, pl.Series(["a", "a", "b", "b"]))
    clustering.add(frame, place=True)
    assert clustering.labels().tolist() == [*"aabbaabb"]


@pytest.mark.parametrize("column", WITH_A_MISSING_VALUE.values(), ids=WITH_A_MISSING_VALUE)
def test_a_missing_value_counts_as_no_label(column):
    assert errors([0, 0, 0, 1], column) == (0, 0, 0)
    assert errors(column, [0, 0, 0, 1]) == (0, 1, 4)
    with pytest.raises(ValueError, match="the label of row 2 is None or NaN"):
        Clustering(ROWS, column)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame({"x": [1, None], "y": [1, 2]}, dtype="Int64"), "NaN"),
        (pl.DataFrame({"x": [1, None], "y": [1, 2]}), "NaN"),
        (pd.DataFrame({"x": [1, 2], "name": ["1", "b"]}), "in column 'name'"),
        (pd.Series([[1, 2], None]), "row 1 of the data is not a list of 2 numbers"),
    ],
)
def test_a_cell_that_is_not_a_number_is_named_in_the_error(frame, message):
    with pytest.raises(ValueError, match=message):
        linkage(frame)
