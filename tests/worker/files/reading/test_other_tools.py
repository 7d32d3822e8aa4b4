"""Files as Spark, pandas, R, Splink and databases write them. Each holds the same three items."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source

FRAME = pd.DataFrame({"id": [1, 2, 3], "cluster": [7, 7, 8], "name": ["Acme", "Acme Inc", "Bolt"]})
CSV = FRAME.to_csv(index=False)
ROWS = [("1", "7", "Acme"), ("2", "7", "Acme Inc"), ("3", "8", "Bolt")]


def rows(dataset):
    return list(zip(dataset.ids, dataset.clusters, dataset.texts, strict=True))


def load(*paths, **flags):
    first, *more = map(Path, paths)
    return read_dataset(Source(first, more_files=tuple(more), **{"text": "name"} | flags))


def zipped(**members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(*lines):
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line.split(","))
    book.save(data := io.BytesIO())
    return data.getvalue()


FILES = {
    **{o: FRAME.to_json(orient=o) for o in ("columns", "index", "split", "table", "records")},
    **{f"{o}, by index": FRAME.set_index("id").to_json(orient=o) for o in ("columns", "split")},
    "lists": json.dumps(FRAME.to_dict("list")),
    "wrapped": json.dumps({"count": 3, "tags": [], "results": FRAME.to_dict("records")}),
    "index without a name": FRAME.set_index("id").rename_axis(None).to_csv(),
    "Parquet's index": FRAME.set_index("id").rename_axis(None).to_parquet(),
    "Parquet's range": FRAME.drop(columns="id")
    .set_axis(pd.RangeIndex(1, 4, name="id"))
    .to_parquet(),
    "zip": zipped(**{"a/items.csv": CSV, "__MACOSX/._items.csv": "x"}),
    "zipped Parquet": zipped(items=FRAME.to_parquet()),
    "another order": 'id,cluster,name\n1,7,Acme\n"Name","ID","Cluster"\nAcme Inc,2,7\nBolt,3,8\n',
    "a wider header": "id,cluster,name\n1,7,Acme\nx,id,cluster,name\n,2,7,Acme Inc\n,3,8,Bolt\n",
    "two in a sheet": workbook(
        "id,cluster,name", "1,7,Acme", "name,cluster,id", "Acme Inc,7,2", "Bolt,8,3"
    ),
    "sqlcmd": CSV.replace("name\n", "name\n--,-------,----\n") + "\n(3 rows affected)\n",
    "psql": " id | cluster | name\n---+---+---\n 1|7|Acme\n 2|7|Acme Inc\n 3|8|Bolt\n(3 rows)\n",
    "Markdown": "|id|cluster|name|\n|--:|:--|---|\n|1|7|Acme|\n|2|7|Acme Inc|\n|3|8|Bolt|\n",
    "R": '"id"\t"cluster"\t"name"\n"a"\t1\t7\t"Acme"\n"b"\t2\t7\t"Acme Inc"\n"c"\t3\t8\t"Bolt"\n',
    "R, unquoted": "cluster\tname\n1\t7\tAcme\n2\t7\tAcme Inc\n3\t8\tBolt\n",
    "a comma after each row": "id,cluster,name\n1,7,Acme,\n2,7,Acme Inc,\n3,8,Bolt,\n",
}


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_each_tools_file_gives_the_same_items(read, content):
    assert rows(read(content)) == ROWS


@pytest.mark.parametrize(
    "content",
    [
        FRAME.to_csv(index=False, header=False),
        CSV,
        FRAME.set_axis(["key", "group", "title"], axis=1).to_csv(index=False),
        FRAME.to_json(orient="values"),
        workbook(*CSV.splitlines()[1:]),
    ],
    ids=["no header", "ours", "another", "JSON", "xlsx"],
)
def test_columns_can_be_given_by_position(read, content):
    assert rows(read(content, id="1", cluster="2", text="3")) == ROWS


@pytest.mark.parametrize("write", [lambda f: f.to_json(orient="records"), pd.DataFrame.to_parquet])
def test_a_dotted_path_leads_into_nested_cells(read, refusal, write):
    content = write(FRAME[["id"]].assign(meta=[{"of": row} for row in FRAME.to_dict("records")]))
    assert rows(read(content, cluster="meta.of.cluster", text="meta.of.name")) == ROWS
    assert "no row has anything at 'meta.x'" in refusal(content, cluster="meta.x", text="meta")


def test_rows_are_numbered_only_on_request(read, refusal):
    content = FRAME.drop(columns="id").to_csv(index=False)
    assert "'#' numbers the rows" in refusal(content)
    assert read(content, id="#").ids == ["0", "1", "2"]


def test_a_backslash_is_an_escape_only_if_the_rows_then_fit_the_header(read):
    spark = 'id,name,cluster,note\n1,"Pipe 12\\", \\\\steel",7,\n2,"A \\"B\\"",8,x\n'
    assert rows(read(spark)) == [("1", "7", 'Pipe 12", \\steel'), ("2", "8", 'A "B"')]
    assert read('id,name,cluster\n1,"C:\\dir\\",7\n2,"a ""b""",7\n').texts == ["C:\\dir\\", 'a "b"']


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "id,name,cluster,note\n1,Acme, Inc,7,\n2,Acme,7,\n",
            "line 2: 5 cells under a header of 4",
        ),
        (
            "id,name,cluster,note\n2,Acme,7,\n1,Acme, Inc,7,\n",
            "line 3: 5 cells under a header of 4",
        ),
        ("id,name,cluster\n1,Acme, Inc,7\n", "line 2: 4 cells"),
        (
            CSV + "key,name,cluster\n4,Nut,9\n",
            "line 5: this is another header, and has no single 'id'",
        ),
        (FRAME.to_parquet() * 2, "several Parquet files joined"),
        (zipped(a=CSV) * 2, "joined end to end"),
        (zipped(a=CSV, b=CSV), "a ZIP archive of 'a', 'b'"),
        ('{"id": [1, 2], "cluster": [7], "name": ["a"]}', "differ in length"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "",
)
def test_a_file_that_would_be_misread_is_refused(refusal, content, message):
    assert message in refusal(content)


def test_a_data_row_that_contains_column_names_is_not_taken_for_a_header(read):
    assert rows(read("id,cluster,name\n1,cluster,name\n")) == [("1", "cluster", "name")]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("1.23457E+17 1.23457E+17", "rounded by a spreadsheet"),
        ("1 1.0", "'1.0' is not the same as '1'"),
        ("NA NA", "--unclustered=NA makes them singletons"),
    ],
)
def test_a_doubtful_label_gets_a_note(read, caplog, labels, message):
    read("id,cluster,name\na,{},x\nb,{},y\n".format(*labels.split()))
    assert message in caplog.text


def test_unclustered_labels_make_singletons(read, caplog):
    content = "id,cluster,name\na,-1,x\nb,-1,x\nc,NA,x\nd,1,x\n"
    assert read(content, unclustered="-1,NA").clusters == [None, None, None, "1"]
    assert not caplog.text
    assert read(content.replace("1", "1.0"), unclustered="-1").clusters[:2] == [None, None]


def test_a_folder_a_pattern_and_a_list_give_all_parts(save):
    Path("out").mkdir()
    save(FRAME[:2].to_csv(index=False), "out/part-0.csv")
    save(FRAME[2:][["name", "cluster", "id"]].to_csv(index=False), "out/part-1.csv")
    for name, content in {"part-2.csv": "", "_SUCCESS": "", ".part-0.csv.crc": b"crc\0"}.items():
        save(content, f"out/{name}")
    for paths in (["out"], ["out/part-*.csv"], sorted(Path("out").resolve().iterdir())):
        assert rows(load(*paths)) == ROWS
    save("id,cluster,name\n3,9,Again\n", "out/part-3.csv")
    with pytest.raises(UserError, match=r"line 2 of 'part-3.csv'.*of line 2 of 'part-1.csv'"):
        load("out")
    save("id,name\n4,Nut\n", "out/part-3.csv")
    with pytest.raises(UserError, match=r"part-3\.csv has no column 'cluster'"):
        load("out")
    Path("out/_delta_log").mkdir()
    with pytest.raises(UserError, match="Delta table"):
        load("out")


def test_a_hive_partition_folder_becomes_a_column():
    FRAME.assign(cluster=["a/b", "a/b", None]).to_parquet("out", partition_cols=["cluster"])
    assert sorted(rows(load("out"))) == [
        ("1", "a/b", "Acme"),
        ("2", "a/b", "Acme Inc"),
        ("3", None, "Bolt"),
    ]


def test_an_id_of_several_columns_works_in_pair_scores_too(read, save):
    items = "source_dataset,unique_id,cluster\nleft,1,a\nright,1,a\nleft,2,b\n"
    header = "unique_id_l,source_dataset_l,unique_id_r,source_dataset_r,match_probability"
    pairs = save(f"{header}\n1,left,1,right,0.9\n", "pairs")
    dataset = read(items, id="source_dataset,unique_id", pairs=pairs)
    assert dataset.ids == ["left-__-1", "right-__-1", "left-__-2"]
    assert dataset.similarity.data.toarray()[0].tolist() == [0, 0.9, 0]


@pytest.mark.parametrize("header", [",,name\n", "", "a,b,score\n"])
def test_pair_columns_can_be_given_by_position(read, save, header):
    dataset = read(CSV, pairs=save(f"{header}2,1,0.5\n3,1,0.25\n", "pairs"), pair_columns="1,2,3")
    assert dataset.similarity.data.toarray()[0].tolist() == [0, 0.5, 0.25]


VECTORS = pd.DataFrame([[0.5, 1], [2, 3.5], [4, 5]])
TABLES = {
    "numbered": VECTORS.to_csv(index=False),
    "indexed": VECTORS.to_csv(),
    "bare": VECTORS.to_csv(index=False, header=False),
    "savetxt": VECTORS.to_csv(index=False, header=False, sep=" "),
    "named": VECTORS.add_prefix("d").to_csv(index=False),
    "with ids": VECTORS.add_prefix("d").assign(id=[1, 2, 3])[::-1].to_csv(index=False),
    "lists": pd.DataFrame({"id": [3, 2, 1], "v": [*VECTORS.to_numpy()[::-1]]}).to_parquet(),
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_vectors_can_come_from_a_separate_table(read, save, table):
    dataset = read(CSV, vectors=str(save(table, "v")), similarity="dot")
    assert dataset.similarity.data.tolist() == VECTORS.to_numpy().tolist()


def test_vector_columns_can_be_given_by_a_wildcard(read):
    content = FRAME.join(VECTORS.add_prefix("dim_")).to_csv(index=False)
    dataset = read(content, vectors="dim_*", similarity="dot")
    assert dataset.similarity.data.tolist() == VECTORS.to_numpy().tolist()


def test_distances_given_as_similarities_get_a_note(read, caplog):
    for matrix, is_noted in ((np.eye(3) + 0.5, False), (1 - np.eye(3), True)):
        np.save("m.npy", matrix)
        read(CSV, vectors="m.npy", similarity="precomputed")
        assert ("looks like distances" in caplog.text) == is_noted
