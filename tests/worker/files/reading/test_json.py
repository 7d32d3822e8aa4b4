"""JSON files of items and of events."""

import json

import pytest

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading import text_file
from clustermend_worker.files.reading.event_file import read_events

OBJECTS = [
    {"id": "007", "cluster": 1, "name": "Café"},
    {"id": 7, "cluster": None, "name": ["two", "words"]},
    {"ID": "NA", "Name": "x"},
]
LINES = "".join(json.dumps(value, ensure_ascii=False) + "\n" for value in OBJECTS)
SAVED = {
    "lines": LINES,
    "array": json.dumps(OBJECTS),
    "indented array": json.dumps(OBJECTS, indent=2),
    "indented objects": "\n".join(json.dumps(value, indent=2) for value in OBJECTS),
    "blank lines and crlf": LINES.replace("\n", "\r\n\r\n"),
    "cr": LINES.replace("\n", "\r"),
    "bom": LINES.encode("utf-8-sig"),
    "utf-16": LINES.encode("utf-16"),
    "cp1252": LINES.encode("cp1252"),
}


@pytest.fixture(autouse=True, params=[7, text_file.CHUNK_BYTES])
def _in_chunks(request, monkeypatch):
    """Run each test also with tiny chunks, so that chunk boundaries fall inside tokens."""
    monkeypatch.setattr(text_file, "CHUNK_BYTES", request.param)


@pytest.mark.parametrize("form", SAVED)
def test_items_read_the_same_in_every_form(read, form):
    dataset = read(SAVED[form])
    assert dataset.ids == ["007", "7", "NA"]
    assert dataset.clusters == ["1", None, None]
    assert dataset.texts == ["Café", "two words", "x"]


@pytest.mark.parametrize("form", SAVED)
def test_events_read_the_same_in_every_form(save, form):
    assert [json.loads(event.decode()) for event in read_events(save(SAVED[form]))] == OBJECTS


def test_numbers_stay_as_they_were_written(read):
    ids = ["1e3", "1000", "1000.0", "123456789012345678901234567890"]
    assert read("".join(f'{{"id": {i}, "cluster": 1}}\n' for i in ids), text="id").ids == ids


def test_a_key_may_first_appear_late(read):
    lines = [f'{{"id": {i}, "name": "x"}}' for i in range(1100)] + ['{"id": "z", "cluster": "a"}']
    assert read("\n".join(lines)).clusters[-2:] == [None, "a"]


def test_an_unpaired_surrogate_is_replaced_in_text(read):
    assert read(r'{"id": 1, "cluster": 1, "name": "a\ud83d"}').texts == ["a\ufffd"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LINES + '{"id": "7"}', "line 4: 'id' repeats the id '7' of line 2"),
        (json.dumps([*OBJECTS, {"id": 7}]), "object 4: 'id' repeats the id '7' of object 2"),
        (LINES + '{"id": [1]}', "line 4: 'id' holds ['1'], not a single value"),
        (LINES + r'{"id": "\ud83d"}', "which is not valid Unicode"),
        (LINES + '{"id": 1, "id": 2}', "line 4: an object has the key 'id' twice"),
        (LINES + '{"id": 1,}', "line 4: not JSON"),
        (LINES + "{“id”: 1}", "JSON needs straight double quotes"),
        (LINES + '{"id": ', "line 4: the file ends inside this object"),
        (LINES + '{"id": ' + "[" * 5000, "line 4: the object is nested too deeply"),
        (json.dumps(OBJECTS)[:-1], "the array is not closed"),
        ("//\n" + LINES, "line 1: expected a JSON object, not '//'"),
        ("[]", "items is empty"),
    ],
    ids=lambda value: value[-30:],
)
def test_broken_json_is_refused_with_its_location(refusal, content, message):
    assert message in refusal(content)


@pytest.mark.parametrize(("content", "message"), [(LINES + "oops", "line 4"), ("\n", "no events")])
def test_a_broken_file_gives_no_event_at_all(save, content, message):
    with pytest.raises(UserError, match=message):
        next(read_events(save(content)))
