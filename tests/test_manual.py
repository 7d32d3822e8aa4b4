"""The manual agrees with the code, and its links lead somewhere."""

import doctest
import json
import re
from pathlib import Path
from typing import get_args

import msgspec
import pytest

from clustermend_worker.web.routes import OPERATIONS
from clustermend_worker.wire.decoding import decode
from clustermend_worker.wire.events import INTERNAL_ERROR, Change, DeadLetterReason, Reason, Result
from tests.promises.surface import log_events

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCE = "".join(path.read_text("utf-8") for path in (ROOT / "worker").rglob("*.py"))


def text(name):
    return (ROOT / name).read_text("utf-8")


def test_the_readmes_python_runs():
    outcome = doctest.testfile(str(ROOT / "README.md"), False, encoding="utf-8")
    assert outcome.attempted
    assert not outcome.failed


def test_the_example_records_are_what_the_types_give():
    feedback, result, change = re.findall(r"```json\n(.*?)```", text("docs/events.md"), re.DOTALL)
    examples = [(line, decode(line.encode()).event) for line in feedback.splitlines()]
    examples += [(result, msgspec.json.decode(result, type=Result))]
    examples += [(change, msgspec.json.decode(change, type=Change))]
    for written, record in examples:
        assert json.loads(msgspec.json.encode(record)) == json.loads(written)


@pytest.mark.parametrize(
    ("page", "codes"),
    [
        ("docs/events.md", get_args(Reason)),
        ("docs/events.md", get_args(DeadLetterReason)),
        ("docs/operations.md", sorted(log_events())),
    ],
)
def test_every_code_is_documented(page, codes):
    assert len(codes) > 5
    assert [code for code in codes if f"`{code}`" not in text(page)] == []


def test_the_declared_reasons_are_those_that_the_source_gives():
    refusals = set(re.findall(r'(?:Refusal\(|_Ending =)\s*"\w+",\s*"(\w+)"', SOURCE))
    assert refusals | {"duplicate_id", INTERNAL_ERROR} == set(get_args(Reason))
    unreadable = set(re.findall(r'Unreadable\(\s*"(\w+)"', SOURCE))
    assert unreadable | {INTERNAL_ERROR} == set(get_args(DeadLetterReason))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text("utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_route_is_documented():
    assert [
        o.path for o in OPERATIONS if not re.search(f"{re.escape(o.path)}[`?]", text("docs/api.md"))
    ] == []
