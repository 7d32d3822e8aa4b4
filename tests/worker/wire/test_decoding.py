"""Decoding any record gives either an event or a reason for refusing it, and never a crash."""

import json
import tracemalloc
from random import Random

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clustermend_worker.errors import Unreadable
from clustermend_worker.wire.decoding import decode
from clustermend_worker.wire.events import EVENT_TYPES, MAX_EVENT_BYTES, Split, names_in

REASONS = {
    "empty",
    "too_large",
    "too_deep",
    "not_utf8",
    "not_json",
    "unknown_type",
    "invalid_event",
}
VALID = [
    b'{"id": "bug-1", "type": "split", "cluster": "c17", "versions": {"c17": 3}}',
    b'{"id": 2, "type": "merge", "items": ["a", 7], "time": "2026-01-05T10:00:00Z"}',
    b'{"type": "add", "item": "z", "vector": [1.5e3, -2], "pairs": {"a": 0.5}, "text": "\\u00e9"}',
    b'[{"payload": "{\\"Type\\": \\"move\\", \\"item\\": 1.0, \\"time\\": 1767607200}"}]',
    b'{"eventType": "split", "clusterId": 7, "version": "1", "time": "2026-01-05 10:00:60+00"}',
    b'{"specversion": "1.0", "id": "e", "type": "x.undo", "data": {"event": "bug-1"}}',
]


@pytest.mark.parametrize(
    "value",
    [
        b'{"id": "7", "type": "split", "cluster": "17"}',
        b'\xef\xbb\xbf{"id": 7, "type": " Split", "cluster": 17, "unknown": [{}]}\r\n',
        b'{"id": 7, "type": "SPLIT", "cluster": "17", "items": null, "versions": null}',
        b'{"specversion": "1.0", "id": "7", "type": "org.example.split", "data": {"cluster": 17}}',
    ],
)
def test_ordinary_spellings_give_the_same_event(value):
    submission = decode(value)
    assert (submission.id, type(submission.event), names_in(submission.event)) == (
        "7",
        Split,
        (["17"], []),
    )


@pytest.mark.parametrize("name", ["{a}", "a\nb", "簇😀", "\0", "007", " ", "[" * 99, 10**30, -1])
def test_any_id_is_decoded_unchanged(name):
    submission = decode(json.dumps({"id": name, "type": "remove", "item": name}).encode())
    assert (submission.id, names_in(submission.event)[1]) == (str(name), [str(name)])


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (None, "empty"),
        (b"", "empty"),
        ('{"type": "remove", "item": "é"}'.encode("cp1252"), "not_utf8"),
        ('{"type": "remove", "item": "a"}'.encode("utf-16-le"), "not_utf8"),
        (b'{"type": "remove", "item": "\\ud800"}', "not_json"),
        (b'{"type": "add", "item": "a", "vector": [NaN]}', "not_json"),
        (b'{"type": "add", "item": "a", "vector": [1e999]}', "not_json"),
        (b"[1]", "invalid_event"),
        (b'{"type": 5}', "unknown_type"),
        (b'{"type": "split"}', "invalid_event"),
        (b'{"type": "split", "cluster": ""}', "invalid_event"),
        (b'{"type": "split", "cluster": 1.5}', "invalid_event"),
        (b'{"type": "split", "cluster": true}', "invalid_event"),
        (b'{"type": "split", "cluster": "a", "time": "2026-01-05T10:00:00"}', "invalid_event"),
        (b'{"type": "split", "cluster": "a", "versions": {"a": 0}}', "invalid_event"),
        (b'{"type": "merge", "clusters": ["a"]}', "invalid_event"),
        (b'{"type": "remove", "item": "%s"}' % (b"x" * 1001), "invalid_event"),
        (b'{"type": "remove", "item": %s}' % (b"9" * 5000), "invalid_event"),
        (b'{"type": "move", "items": [%s1]}' % (b"1," * 100_000), "invalid_event"),
        (b'{"type": "remove", "item": 1, "x": %s%s}' % (b"[" * 40, b"]" * 40), "too_deep"),
    ],
    ids=lambda value: repr(value)[:50],
)
def test_an_invalid_record_is_refused_with_the_right_reason(value, reason):
    with pytest.raises(Unreadable) as problem:
        decode(value)
    assert problem.value.reason == reason


@pytest.mark.parametrize(
    "unit", [b"[", b'"', b"\\", b'"\\', b"9", b'{"a":', b"[],", b"{},", b'"",']
)
@pytest.mark.parametrize("size", [MAX_EVENT_BYTES - 20, 50 * MAX_EVENT_BYTES])
def test_a_refusal_takes_little_memory(unit, size):
    value = b'{"items":[' + unit * (size // len(unit)) + b"0]}"
    tracemalloc.start()
    try:
        with pytest.raises(Unreadable):
            decode(value)
        assert tracemalloc.get_traced_memory()[1] < 64 * MAX_EVENT_BYTES
    finally:
        tracemalloc.stop()


def is_handled_cleanly(value, headers=()):
    """Return whether the value is refused with a known reason, or survives a round trip."""
    try:
        submission = decode(value, headers, "position")
    except Unreadable as problem:
        return problem.reason in REASONS and len(str(problem).encode()) < 2000
    assert decode(msgspec.json.encode(submission.event)).event == submission.event
    return bool(submission.id.encode())


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=4,
)
FIELDS = (
    "id cluster clusters items item to event versions time actor text vector pairs data specversion"
    " fields force into version clusterId eventId Time payload data_base64 dry_run string verions"
)
objects = st.fixed_dictionaries({"type": st.sampled_from(EVENT_TYPES) | anything}).flatmap(
    lambda typed: st.dictionaries(st.sampled_from(FIELDS.split()), anything, max_size=4).map(
        typed.__or__
    )
)
HEADERS = ["ce_specversion", "ce_id", "ce_type", "ce_time", "traceparent", "clustermend_origin"]


@settings(max_examples=400)
@given(
    objects,
    st.lists(st.tuples(st.sampled_from(HEADERS), st.none() | st.binary(max_size=4)), max_size=3),
)
def test_random_fields_are_handled_cleanly(fields, headers):
    assert is_handled_cleanly(json.dumps(fields).encode(), headers)


def test_corrupted_bytes_are_handled_cleanly():
    random, alphabet = Random(0), b'"\\{}[]:,-0123456789eE.untl \0\xff\xc3\xed'
    for _ in range(40_000):
        value = bytearray(random.choice(VALID))
        for _ in range(random.randint(1, 3)):
            at = random.randrange(len(value))
            value[at : at + random.randint(0, 2)] = random.choices(alphabet, k=random.randint(0, 2))
        assert is_handled_cleanly(bytes(value)), value
