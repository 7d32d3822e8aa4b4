"""The manual agrees with the code, and its links lead somewhere."""

import ast
import doctest
import json
import re
from pathlib import Path
from typing import get_args

import msgspec
import pytest

from clustermend_worker.cli import COMMANDS
from clustermend_worker.web.routes import OPERATIONS
from clustermend_worker.wire import events
from clustermend_worker.wire.decoding import decode
from clustermend_worker.wire.events import INTERNAL_ERROR, Change, DeadLetterReason, Reason, Result
from tests.promises.surface import log_events

ROOT = Path(__file__).parents[1]
PAGES = [
    *sorted(ROOT.glob("*.md")),
    *sorted(ROOT.glob("docs/**/*.md")),
    *sorted(ROOT.glob("benchmarks/**/*.md")),
    *sorted(ROOT.glob("examples/*.md")),
]


def text(name):
    return (ROOT / name).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def prose(page):
    """Return a page without its code blocks, in which nothing is a link or a heading."""
    return re.sub(r"```.*?```", "", text(page), flags=re.DOTALL)


def links(page):
    """Yield the target file and the anchor of each link within the repository."""
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        yield ((page.parent / path) if path else page).resolve(), anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readmes_python_runs():
    outcome = doctest.testfile(str(ROOT / "README.md"), False, encoding="utf-8")
    assert outcome.attempted
    assert not outcome.failed


def test_the_example_records_are_what_the_types_give():
    feedback, result, change = blocks("docs/reference/events.md", "json")
    (report,) = blocks("docs/integrating.md", "json")
    examples = [(line, decode(line.encode()).event) for line in (feedback + report).splitlines()]
    examples += [(result, msgspec.json.decode(result, type=Result))]
    examples += [(change, msgspec.json.decode(change, type=Change))]
    for written, record in examples:
        assert json.loads(msgspec.json.encode(record)) == json.loads(written)


def test_the_tutorial_quotes_the_start_of_its_file():
    (quoted,) = blocks("docs/tutorial.md", "csv")
    assert text("examples/listings-monday.csv").startswith(quoted)


@pytest.mark.parametrize(
    ("page", "codes"),
    [
        ("docs/reference/events.md", get_args(Reason)),
        ("docs/reference/events.md", get_args(DeadLetterReason)),
        ("docs/reference/events.md", Result.__struct_fields__),
        ("docs/reference/metrics.md", sorted(log_events())),
    ],
)
def test_every_code_is_documented(page, codes):
    assert len(codes) > 5
    assert [code for code in codes if f"`{code}`" not in text(page)] == []


def test_the_overview_lists_every_command():
    overview = text("docs/reference/commands.md").partition("\n## ")[0]
    assert [command for command in COMMANDS if f"`{command}`" not in overview] == []


@pytest.fixture(scope="module")
def syntax_nodes():
    """Every node of the worker's source, except in the module that declares the reasons."""
    declaration = Path(events.__file__)
    paths = [path for path in declaration.parents[1].rglob("*.py") if path != declaration]
    return [node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8")))]


def test_every_documented_reason_of_a_result_is_in_use(syntax_nodes):
    # The type checker holds the other direction: that no result has an undeclared reason.
    constants = {node.value for node in syntax_nodes if isinstance(node, ast.Constant)}
    assert set(get_args(Reason)) - constants - {INTERNAL_ERROR} == set()


def test_the_documented_reasons_of_dead_letters_are_those_in_use(syntax_nodes):
    in_use = {
        node.args[0].value
        for node in syntax_nodes
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) == "Unreadable"
        and isinstance(node.args[0], ast.Constant)
    }
    assert in_use | {INTERNAL_ERROR} == set(get_args(DeadLetterReason))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    broken = [
        f"{target}#{anchor}"
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_every_page_of_the_manual_and_the_results_is_in_an_index():
    indexes = ROOT / "README.md", ROOT / "benchmarks/README.md"
    listed = {target for index in indexes for target, _ in links(index)}
    pages = [*ROOT.glob("docs/**/*.md"), *ROOT.glob("benchmarks/results/*.md")]
    assert [page for page in pages if page.resolve() not in listed] == []


def test_every_route_is_documented():
    page = text("docs/reference/api.md")
    paths = [operation.path for operation in OPERATIONS]
    assert [path for path in paths if not re.search(f"{re.escape(path)}[`?]", page)] == []
