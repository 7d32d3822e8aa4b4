"""The command-line flags that make a `Source`, and their documentation."""

from dataclasses import fields
from pathlib import Path

import typer
from typer.testing import CliRunner

from clustermend.data.magnitude import MAX_MAGNITUDE
from clustermend_worker.cli.source import with_source
from clustermend_worker.files.reading import limits
from clustermend_worker.files.reading.source import Source
from clustermend_worker.wire.events import MAX_ID_LENGTH

MANUAL = (Path(__file__).parents[4] / "docs/reference/files.md").read_text("utf-8")
FIELDS_WITHOUT_FLAGS = (
    "default_cluster_column",
    "guess",
    "clusters_optional",
    "features_optional",
    "more_files",
)


def run(*arguments, **options):
    """Run a command and return the arguments that it got, or the result if it was never called."""
    seen, app = [], typer.Typer()

    @app.command()
    @with_source(**options)
    def command(source: Source, replace: bool = False) -> None:
        seen.extend([source, replace])

    result = CliRunner().invoke(app, arguments)
    return seen or result


def test_flags_become_a_source_and_the_command_keeps_its_own_flags():
    source, replace = run("f.csv", "--pairs", "p.csv", "--pair-columns", "a,b,c", "--replace")
    assert source == Source(Path("f.csv"), pairs=Path("p.csv"), pair_columns="a,b,c")
    assert replace


def test_a_repeated_flag_is_combined_or_refused():
    source, _ = run("a.csv", "b.csv", "--text", "a", "--text", "b", "--unclustered", "-1")
    assert (source.text, source.unclustered, source.more_files) == ("a,b", "-1", (Path("b.csv"),))
    assert "given twice" in str(run("f.csv", "--cluster", "a", "--cluster", "b").exception)


def test_an_optional_file_may_be_left_out_with_its_flags():
    assert run(optional=True) == [None, False]
    assert str(run("--text", "name", optional=True).exception) == "--text needs a FILE to read"


def test_every_flag_is_offered_and_documented():
    for name in {field.name for field in fields(Source)} - {"file", *FIELDS_WITHOUT_FLAGS}:
        flag = "--" + name.replace("_", "-")
        value = {"analyzer": "word", "similarity": "dot"}.get(name, "x")
        assert str(getattr(run("f.csv", flag, value)[0], name)) == value
        assert f"| `{flag} " in MANUAL


def test_every_limit_is_documented():
    values = [value for name, value in vars(limits).items() if name.startswith("MAX_")]
    for value in [*values, MAX_ID_LENGTH, MAX_MAGNITUDE]:
        assert (f"| {value:,} |" if isinstance(value, int) else f"| {value:g} |") in MANUAL
