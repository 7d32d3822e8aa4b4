"""Events as other producers write them: each is read as meant, or refused with the cause."""

import base64
import json
from datetime import UTC, datetime

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clustermend_worker.errors import Unreadable
from clustermend_worker.wire.decoding import decode, decode_all
from clustermend_worker.wire.events import MAX_EVENTS

SPLIT = {"id": "e", "type": "split", "cluster": "c"}
MERGE = {"type": "merge", "clusters": ["a", "b"]}
MOVE = {"type": "move", "items": ["a"]}
ADD = {"type": "add", "item": "z", "text": "t"}
ENVELOPE = {"specversion": "1.0", "id": "e", "source": "/shop"}
TEXT = json.dumps(SPLIT)


def read(value, headers=()):
    """Decode an event, and return its fields as the schema spells them."""
    value = value if isinstance(value, bytes) else json.dumps(value).encode()
    fields = msgspec.to_builtins(decode(value, headers).event)
    return {name: entry for name, entry in fields.items() if entry is not None}


@pytest.mark.parametrize(
    "value",
    [
        {"eventId": "e", "eventType": "Split", "clusterId": "c"},
        {"ID": "e", "TYPE": "SPLIT", "CLUSTER-ID": "c"},
        SPLIT | {"items": [], "actor": "", "time": "", "versions": {}, "confirm": None},
        SPLIT | {"cluster_id": "c", "event_type": "feedback", "event_id": "other"},
        SPLIT | {"dry_run": False, "info": "x", "created": True, "item_id": "a", "version": "1.0"},
        {"id": {"string": "e"}, "type": "split", "clusters": ["c"]},
        {"schema": {"type": "struct"}, "payload": SPLIT},
        {"schema": None, "payload": TEXT},
        TEXT,
        json.dumps(TEXT),
        [SPLIT],
        b"\0\0\0\0\x2a" + TEXT.encode(),
        ENVELOPE | {"type": "com.shop.split.v1", "data": {"clusterId": "c", "eventId": "inner"}},
        ENVELOPE | {"type": "com.shop.cluster.split.requested", "data": '{"cluster": "c"}'},
        ENVELOPE | {"type": "x", "data_base64": base64.b64encode(TEXT.encode()).decode()},
    ],
    ids=str,
)
def test_every_spelling_and_wrapper_gives_the_same_split(value):
    assert read(value) == SPLIT


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (MOVE | {"cluster": "g"}, MOVE | {"to": "g"}),
        (MOVE | {"targetClusterId": "g"}, MOVE | {"to": "g"}),
        (MOVE | {"cluster": "from", "to": "g"}, MOVE | {"to": "g"}),
        ({"type": "move", "item": "a", "to": ""}, MOVE),
        (ADD | {"cluster_id": 7.0, "version": 4}, ADD | {"cluster": 7}),
        (ADD | {"Place": "true", "embedding": "[1, 2]"}, ADD | {"place": True, "vector": [1, 2]}),
        (MERGE | {"Force": 1, "to": "b"}, MERGE | {"force": True, "into": "b"}),
        (MERGE | {"version": [1, "2"]}, MERGE | {"versions": {"a": 1, "b": 2}}),
        (SPLIT | {"version": 3}, SPLIT | {"versions": {"c": 3}}),
        (SPLIT | {"versions": {"c": "3"}}, SPLIT | {"versions": {"c": 3}}),
        ({"type": "split", "itemIds": [1.0, "2.0"]}, {"type": "split", "items": [1, "2.0"]}),
        ({"type": "merge", "clusters": '["a", "b"]'}, MERGE),
        (MERGE | {"type": "KeepApart"}, MERGE | {"type": "keep_apart"}),
        ({"type": "undo", "eventId": "x"}, {"type": "undo", "event": "x"}),
        ({"type": "undo", "eventId": "u", "event": "x"}, {"type": "undo", "id": "u", "event": "x"}),
        ({"type": "add", "itemId": "z", "pairs": {}}, {"type": "add", "item": "z", "pairs": {}}),
    ],
    ids=str,
)
def test_a_near_miss_is_read_as_meant(written, meant):
    assert read(written) == read(meant)


@pytest.mark.parametrize(
    "time",
    [
        1767607200,
        1767607200.0,
        "1767607200000",
        1767607200_000_000,
        1767607200_000_000_000,
        {"$date": {"$numberLong": "1767607200000"}},
        "2026-01-05 10:00:00+00",
        "2026-01-05 11:00:00.000 +0100",
        "2026-01-05 10:00:00 UTC",
        "2026-01-05 11:00:00 +0100 CET m=+0.01",
        "2026-01-05T11:00+01:00[Europe/Paris]",
        "20260105T100000Z",
        "Mon, 05 Jan 2026 10:00:00 GMT",
        "2026-01-05T09:59:60Z",
    ],
    ids=str,
)
def test_every_form_of_a_time_gives_the_same_instant(time):
    decoded = decode(json.dumps(SPLIT | {"time": time}).encode()).event.time
    assert abs(decoded - datetime(2026, 1, 5, 10, tzinfo=UTC)).total_seconds() < 0.001


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (MERGE | {"dry_run": True}, '"dry_run" is not a field, and nothing was stored'),
        (MERGE | {"dryRun": "true"}, "nothing was stored"),
        (MERGE | {"forse": True}, "did you mean `force`"),
        (MERGE | {"itno": "a"}, "did you mean `into`"),
        (SPLIT | {"verions": {"c": 1}}, "did you mean `versions`"),
        (ADD | {"clustr": "c"}, "did you mean `cluster`"),
        (MERGE | {"version": 3}, '"version" does not say of which cluster'),
        (SPLIT | {"clusterId": "d"}, '"cluster" and "clusterId" disagree'),
        (SPLIT | {"type": "keep_together", "items": ["a", "b"]}, "about whole clusters"),
        (SPLIT | {"versions": {"c": None}}, 'as in {"c17": 3}'),
        (SPLIT | {"time": "2026-01-05 10:00:00"}, "has no offset"),
        (SPLIT | {"time": 20260105100000}, "`time` must be a time with an offset"),
        (SPLIT | {"cluster": 1.2345678901234567e19}, "`cluster` must be a text"),
        (MERGE | {"clusters": "a,b"}, 'a list of 2 to 1,000.*not "a,b", as in'),
        ({"type": "remove", "sku": "a"}, '`remove` needs `item`; this one has "sku"'),
        ({"body": SPLIT}, 'only within "body"'),
        (ENVELOPE | {"type": "shop.merge.cancelled", "data": {}}, '`type` is "shop.merge.canc'),
        (b"\0\0\0\0\x01\x02e\x0asplit", "Avro or Protobuf"),
        (b"Obj\x01\x04", "not UTF-8 JSON but Avro"),
        (str(SPLIT).encode(), "single quotes"),
        (b'{"type": "add", "vector": [NaN]}', "has NaN"),
        (b'{"type": "split",}', "not JSON at byte 17"),
        (TEXT[:-5].encode(), "ends before"),
        ([SPLIT] * (MAX_EVENTS + 1), "may hold 10,000 events"),
    ],
    ids=lambda value: str(value)[:60],
)
def test_the_message_names_the_cause(value, message):
    with pytest.raises(Unreadable, match=message.replace("{", r"\{")):
        read(value)


def test_each_event_of_a_record_has_an_id_of_its_own():
    def ids(value):
        return [one.id for one in decode_all(value.encode(), (), "at")]

    assert ids(json.dumps([MERGE, SPLIT, MERGE])) == ["at#1", "e", "at#3"]
    assert ids(f"{json.dumps(MERGE)}\n{TEXT}\n") == ["at#1", "e"]
    assert ids(json.dumps(ENVELOPE | {"data": [MERGE, MERGE]})) == ["e#1", "e#2"]


def test_a_bad_event_does_not_affect_the_others_in_its_record():
    without_id, good, with_id = decode_all(
        json.dumps([MERGE, 5, {"id": 9, "type": "x"}, 6]).encode()
    )
    assert str(without_id).startswith("event #2: ")
    assert (good.problem, with_id.id, with_id.problem.reason) == (None, "9", "unknown_type")


STYLES = [str, str.upper, str.title, lambda name: name.title().replace("_", "")]


@given(st.lists(st.sampled_from(STYLES), min_size=8, max_size=8), st.booleans())
def test_no_case_style_changes_an_event(styles, is_wrapped):
    undo = {"type": "undo", "event": "x", "event_source": "/s", "generation": "g", "confirm": True}
    add = ADD | {"cluster": "c", "create": True, "fields": {"Mixed_Case": 1}, "beside": "y"}
    for event in (undo, add, MERGE | {"force": True, "into": "a", "versions": {"a": 1}}):
        written = {style(name): v for style, (name, v) in zip(styles, event.items(), strict=False)}
        assert read({"payload": written} if is_wrapped else written) == read(event)
