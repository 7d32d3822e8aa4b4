"""A program written against any release works with today's code."""

import pytest
import typer

from tests.promises.comparison import breaks
from tests.promises.observed import observed
from tests.promises.releases import names, released
from tests.promises.schemas import flatten
from tests.promises.surface import declared, describe, describe_command


def test_what_each_release_declared_still_holds():
    today = declared()
    assert "1.0.0" in names()
    for name in names():
        assert breaks(released(name)["declared"], today) == [], name


def test_what_each_release_gave_out_is_still_given(redis_server, kafka_server):
    today = observed(redis_server, kafka_server)
    for name in names():
        assert breaks(released(name)["observed"], today) == [], name


def test_every_command_has_an_exit_status_on_file():
    subjects = [subject for name in names() for subject in released(name)["observed"]]
    recorded = {s.split()[3] for s in subjects if s.startswith("exit status of ")}
    promised = [subject.split() for name in names() for subject in released(name)["declared"]]
    commands = {words[2] for words in promised if words[0] == "command" and len(words) > 2}
    assert {name for name in commands if not name.startswith("-")} - recorded == set()


@pytest.mark.parametrize(
    ("changed", "is_a_break"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a, b=1, d=3, *, c=2, e=4: 0, False),
        (lambda a=0, b=1, c=2: 0, False),
        (lambda a, b=1: 0, True),
        (lambda x, b=1, *, c=2: 0, True),
        (lambda a, d=3, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, /, b=1, *, c=2: 0, True),
        (lambda a, b=9, *, c=2: 0, True),
        (lambda a, b=1, *, c=2, e: 0, True),
    ],
)
def test_a_signature_may_grow_but_not_shrink(changed, is_a_break):
    before = dict(describe("f", lambda a, b=1, *, c=2: 0))
    assert bool(breaks(before, dict(describe("f", changed)))) == is_a_break


@pytest.mark.parametrize(
    ("change", "is_a_break"),
    [
        ({"properties": {"a": {"type": "array", "maxItems": 3}, "b": {}}}, False),
        ({"properties": {"a": {"type": ["array", "null"]}}, "required": []}, False),
        ({"properties": {}}, True),
        ({"properties": {"a": {"type": "string"}}}, True),
        ({"properties": {"a": {"type": "array", "maxItems": 1}}}, True),
        ({"properties": {"a": {"type": "array", "maxItems": 2, "minItems": 1}}}, True),
        ({"required": ["a", "b"]}, True),
    ],
)
def test_an_input_may_loosen_but_not_tighten(change, is_a_break):
    schema = {"properties": {"a": {"type": "array", "maxItems": 2}}, "required": ["a"]}
    before, after = (dict(flatten("event", form)) for form in (schema, schema | change))
    assert bool(breaks(before, after)) == is_a_break


@pytest.mark.parametrize(
    ("change", "is_a_break"),
    [
        ({"properties": {"a": {"type": "string"}, "b": {}}, "required": ["a", "b"]}, False),
        ({"properties": {"a": {"type": ["string", "null"]}}}, True),
        ({"required": []}, True),
    ],
)
def test_an_output_may_gain_fields_but_keeps_those_it_has(change, is_a_break):
    schema = {"properties": {"a": {"type": "string"}}, "required": ["a"]}
    before, after = (dict(flatten("record", s, output=True)) for s in (schema, schema | change))
    assert bool(breaks(before, after)) == is_a_break


def test_a_command_may_gain_flags_but_not_lose_or_demand_them():
    def surface(function):
        app = typer.Typer(add_completion=False)
        app.command()(function)
        return dict(describe_command("command", typer.main.get_command(app)))

    def first(limit: int = 5): ...
    def grown(limit: int = 5, json: bool = False): ...
    def renamed(most: int = 5): ...
    def demanding(name: str, limit: int = 5): ...

    assert breaks(surface(first), surface(grown)) == []
    assert breaks(surface(first), surface(renamed)) == ["command --limit is gone"]
    assert "`requires`" in breaks(surface(first), surface(demanding))[0]
