"""The command that reruns the paper's experiments, on a corner of its grid."""

import re
import runpy
import sys
from pathlib import Path

import pytest

from benchmarks.experiments import grid
from benchmarks.experiments.summary import Runs

PAGE = Path(__file__).parents[1] / "benchmarks" / "results" / "experiments.md"
MARKED = re.compile(r"<!-- (?!end)([^>]*) -->\n(.*?)<!-- end -->", re.DOTALL)


@pytest.mark.usefixtures("real_data")
def test_the_command_fills_every_table_and_plot_of_the_page(tmp_path, monkeypatch, capsys):
    published, page = PAGE.read_text("utf-8"), tmp_path / PAGE.name
    page.write_text(MARKED.sub(r"<!-- \1 -->\n<!-- end -->", published), "utf-8")
    flags = ["--samples", "A", "--seeds", "1", "--cap", "30", "--page", str(page)]
    monkeypatch.setattr(sys, "argv", ["experiments", *flags])
    runpy.run_module("benchmarks.experiments", run_name="__main__")

    printed, tables = capsys.readouterr().out, dict(MARKED.findall(page.read_text("utf-8")))
    assert all("|" in table and table.strip() in printed for table in tables.values())
    assert ">30 (1)" in tables["requests at keep 0.5"]
    assert "| all 93 |" in tables["clean splits"]
    pictures = {tmp_path / name for name in re.findall(r"!\[.*?\]\((.*?)\)", published)}
    assert pictures == set(tmp_path.glob("*/*.png"))


@pytest.mark.usefixtures("real_data")
def test_a_journal_skips_finished_runs_unless_the_cap_differs(tmp_path, monkeypatch):
    cases, journal = grid.cases("A", 2)[:2], tmp_path / "journal"
    first = dict(grid.play_all(cases, 30, journal))
    monkeypatch.setattr(grid, "play", lambda *_: 1 / 0)
    assert dict(grid.play_all(cases, 30, journal)) == first
    with pytest.raises(ZeroDivisionError):
        dict(grid.play_all(cases, 31, journal))


def test_a_median_that_rests_on_an_unfinished_run_is_only_a_lower_bound():
    def cell(*requests):
        cases = grid.cases("A", len(requests))
        outcomes = (grid.Outcome(n, 0, n < 100, [], 0, []) for n in requests)
        return Runs(dict(zip(cases, outcomes, strict=False)), 100).cell()

    assert (cell(10, 30, 100), cell(10, 100, 100), cell(10, 100)) == (
        "30 (1)",
        ">100 (2)",
        ">55 (1)",
    )
