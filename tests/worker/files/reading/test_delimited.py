"""CSV and other delimited text: encodings, delimiters, quotes and broken files."""

import bz2
import csv
import gzip
import io
import lzma

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clustermend_worker.files.reading import text_file

CLEAN = 'id,cluster,name\n007,a,Café Müller\n7,a,"Joe, ""Best"" Pizza"\n1e3,,x\nNA,NA,\n'
HEADER, BODY = CLEAN.split("\n", 1)
EXPECTED = (
    ["007", "7", "1e3", "NA"],
    ["a", "a", None, "NA"],
    ["Café Müller", 'Joe, "Best" Pizza', "x", ""],
)


def rewritten(**dialect):
    """Return the clean file as the `csv` module writes it in another dialect."""
    out = io.StringIO()
    csv.writer(out, **dialect).writerows(csv.reader(io.StringIO(CLEAN)))
    return out.getvalue()


SAVED = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "marked big-endian": f"\ufeff{CLEAN}".encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r", 1).replace("\n", "\r\n", 1),
    "no last line end": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "semicolons": rewritten(delimiter=";"),
    "tabs": rewritten(delimiter="\t"),
    "bars": rewritten(delimiter="|"),
    "all quoted": rewritten(quoting=csv.QUOTE_ALL),
    "sep line": "sep=:\r\n" + rewritten(delimiter=":"),
    "excel unicode text": rewritten(delimiter="\t").encode("utf-16"),
    "header case": " ID , Cluster ,NAME \n" + BODY,
    "stray spaces": rewritten(delimiter="|").replace("|", " , "),
    "title": "Shops, by cluster; 2026\n\nCluster\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n , ,\n"),
    "empty last column": CLEAN.replace("\n", ",\n"),
    "delimiter ends each row": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "last cells dropped": CLEAN.replace("NA,NA,", "NA,NA"),
    "files joined": CLEAN.replace("1e3", f"\ufeff{HEADER}\n1e3"),
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode(), preset=0),
}


@pytest.mark.parametrize("chunk", [5, text_file.CHUNK_BYTES])
@pytest.mark.parametrize("form", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(read, monkeypatch, form, chunk):
    # Tiny chunks put chunk boundaries inside characters, cells and line ends.
    monkeypatch.setattr(text_file, "CHUNK_BYTES", chunk)
    dataset = read(SAVED[form])
    assert (dataset.ids, dataset.clusters, dataset.texts) == EXPECTED


def test_what_the_csv_module_writes_is_read_back(read):
    cell = st.text('ab,;\t"\r\n é', max_size=6).map(lambda text: f"<{text}>")

    @settings(max_examples=100)
    @given(st.dictionaries(cell, cell, min_size=1, max_size=5), st.sampled_from(",;\t"))
    def check(clusters, delimiter):
        out = io.StringIO()
        rows = [("id", "cluster"), *clusters.items()]
        csv.writer(out, delimiter=delimiter).writerows(rows)
        dataset = read(out.getvalue(), text="id")
        assert dict(zip(dataset.ids, dataset.clusters, strict=True)) == clusters

    check()


def test_cells_may_be_very_long_and_span_lines(read):
    long = "word\r\n" * 100_000 + "end"
    assert read(f'{HEADER}\r\n1,a,"{long}"\r\n2,a,b\r\n').texts == [long.replace("\r", ""), "b"]


def test_quotes_that_are_part_of_the_text_stay(read):
    texts = ['"Best" Pizza', '12" sub']
    assert read(f"{HEADER}\n1,a,{texts[0]}\n2,a,{texts[1]}\n").texts == texts


def test_an_assumed_code_page_is_noted(read, caplog):
    read(CLEAN.encode("cp1252"))
    assert "line 2 is read as Windows-1252 ('007,a,Café Müller')" in caplog.text


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Москва", "cp1251"), ("Łódź, Wrocław", "cp1250"), ("東京都", "cp932"), ("北京市", "gbk")],
)
def test_another_code_page_must_be_named(read, refusal, name, encoding):
    content = f'{HEADER}\n1,a,x\n2,a,"{name}"\n'.encode(encoding)
    message = refusal(content)
    assert message.startswith("items, line 3:")
    assert "--encoding" in message
    assert read(content, encoding=encoding).texts == ["x", name]


def test_western_text_needs_no_flag(read):
    text = "« Où ? » … São João’s “Größe” 5 € – ¿Qué? n° 1 hääyö Ærø\xa0\xa0\xa0\xa0½ Acme™"
    assert read(f"{HEADER}\n1,a,{text}\n".encode("cp1252")).texts == [text]


def test_a_delimiter_can_be_named(read):
    assert read(rewritten(delimiter="~"), delimiter="~").ids == EXPECTED[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "items is empty"),
        (HEADER, "items has a header but no rows"),
        (CLEAN + "x,a,b,c\n", "items, line 6: 4 cells under a header of 3"),
        (CLEAN + "Page 1\n", "items, line 6: 'Page 1' is one cell"),
        (CLEAN + "x,a", "items, line 6: the file ends after 2 of 3 cells"),
        (CLEAN + 'x,a,"open\ny,a,b\n', "items, line 6: the quote before"),
        (CLEAN + 'x,a,"open\ny,a,"b"\n', "items, line 6: the quoted cell"),
        (CLEAN.encode() + b"x,a,\xe9t\n", "items, line 6: the text is not UTF-8"),
        (b"id,cluster,name\nx,a,\xe9t\n" + BODY.encode(), "line 3: the file mixes UTF-8 with"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "items is cut off or damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(50), "an old or encrypted Excel file"),
        (b"\x28\xb5\x2f\xfd" + bytes(50), "zstd -dc"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_broken_file_is_refused_with_its_line_and_cause(refusal, content, message):
    assert message in refusal(content)


def test_an_overlong_line_is_refused(refusal, monkeypatch):
    monkeypatch.setattr(text_file, "MAX_ROW_LENGTH", 1000)
    assert "line 6: longer than the limit of 1,000" in refusal(CLEAN + "x" * 2000)
