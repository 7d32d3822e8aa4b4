"""`clustermend simulate` in memory, from its flags to its output."""

import csv
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from clustermend import Clustering, errors, linkage
from clustermend.simulation import SimulatedUser, perturb, run
from clustermend_worker.cli import main
from clustermend_worker.sandbox.simulating import comparison

PAGE = Path(__file__).parents[3] / "docs/reference/simulate.md"
RANDOM = np.random.default_rng(0)
TRUTH = np.arange(48) % 4
LABELS = perturb(TRUTH, 0.7, seed=9)
SEPARATED = np.eye(4)[TRUTH] + 0.05 * RANDOM.random((48, 4))
NOISE = RANDOM.normal(size=(48, 4))


@pytest.fixture
def simulate(tmp_path, monkeypatch, capsys):
    """A function that runs the command on a file, and returns its exit status and its output.

    Keyword arguments replace the file's columns, and None leaves a column out.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")

    def command(flags="", vectors=SEPARATED, **changes):
        columns = {"id": range(48), "cluster": LABELS, "truth": TRUTH} | changes
        columns = {name: cells for name, cells in columns.items() if cells is not None}
        with (tmp_path / "items.csv").open("w", newline="") as file:
            csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
        if vectors is not None:
            np.save("vectors.npy", vectors)
            flags += " --vectors vectors.npy"
        monkeypatch.setattr(sys, "argv", ["clustermend", "simulate", "items.csv", *flags.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        return stop.value.code, printed.out or printed.err

    return command


@pytest.fixture
def report(simulate):
    """A function that runs the command with --json, and returns the parsed report."""

    def parsed(flags="", **options):
        status, printed = simulate(f"--json {flags}", **options)
        assert status == 0, printed
        return json.loads(printed)

    return parsed


def choices(output):
    """Return the model, tree and η of each result."""
    return [(result["model"], result["tree"], result["eta"]) for result in output["results"]]


def test_by_default_every_model_and_tree_starts_from_the_files_clusters(report):
    output = report()
    assert {model for model, _, _ in choices(output)} == set(comparison.MODELS)
    assert {t for m, t, _ in choices(output) if m == "eta"} == {"global", "robust", "local"}
    assert (output["start"], output["items"], output["true_clusters"]) == ("file", 48, 4)
    for result in output["results"]:
        assert result["converged"]
        assert result["requests"] == sorted(r["requests"] for r in result["runs"])[1]
        for trial in result["runs"]:
            assert trial["curve"][0] == [0, *errors(LABELS, TRUTH)]
            assert trial["curve"][-1] == [trial["requests"], 0, 0, 0]


@pytest.mark.parametrize(
    ("model", "tree"), [("eta", "robust"), ("unrestricted", "global"), ("adaptive", "local")]
)
def test_each_run_equals_the_librarys_run_with_the_same_seed(report, model, tree):
    flags = f"--model {model} --tree {tree} --eta 0.8 --seed 5 --runs 2 --keep 0.6 --cap 150"
    (result,) = report(f"{flags} --mistakes 0.1", vectors=NOISE)["results"]
    for seed, trial in zip((5, 6), result["runs"], strict=True):
        labels = perturb(TRUTH, 0.6, seed)
        clustering = Clustering(NOISE, labels, "cosine", model, 0.8, tree)
        expected = run(SimulatedUser(labels, TRUTH, 0.8, 0.1, seed), clustering, 150)
        assert (trial["splits"], trial["mistaken"]) == (expected.splits, expected.mistaken)
        assert all(expected.history[at].tolist() == rest for at, *rest in trial["curve"])


def test_a_run_that_hits_the_cap_is_reported_as_not_converged(simulate, report):
    flags = "--model eta --tree global --cap 5"
    (result,) = report(flags)["results"]
    assert (result["converged"], result["requests"]) == (False, None)
    _, printed = simulate(flags)
    assert "Did not converge: eta, global tree, η 0.7, in 3 of 3 runs within 5 requests" in printed
    assert ">5" in printed
    assert "Fewest" not in printed


def test_the_table_names_the_choice_with_the_fewest_requests(simulate, report):
    flags = "--model eta,unrestricted --tree global"
    best = min(report(flags)["results"], key=lambda result: result["requests"])
    _, printed = simulate(flags)
    assert f"Fewest requests at η 0.7: {best['model']}, global tree ({best['requests']})" in printed
    assert "Did not converge" not in printed


def test_the_data_check_says_which_guarantees_apply(simulate, report):
    flags = "--model eta,correlation,threshold --tree global --eta 0.6 --runs 1 --cap 50"
    separated = report(flags)
    assert [result["guaranteed"] for result in separated["results"]] == [True, False, True]
    assert (separated["trees"][0]["nodes"], separated["trees"][0]["purity"]) == (4, 1)
    assert separated["separation"] == {
        "examined": 48,
        "separated": 48,
        "strict": True,
        "threshold": True,
    }
    assert "guarantees apply to the rows marked" in simulate(flags)[1]
    assert "None of the paper's guarantees" in simulate(flags, vectors=NOISE)[1]
    assert not any(r["guaranteed"] for r in report(f"{flags} --mistakes 0.1")["results"])


def test_a_model_that_does_not_go_with_an_eta_is_left_out_with_the_reason(report):
    output = report("--model eta,unrestricted --tree global --eta 0,0.7 --runs 1")
    assert choices(output) == [
        ("unrestricted", "global", 0),
        ("eta", "global", 0.7),
        ("unrestricted", "global", 0.7),
    ]
    assert [reason.split(":")[0] for reason in output["skipped"]] == ["eta at η 0"]


def test_without_clusters_the_start_is_the_perturbed_truth(report):
    output = report("--model eta --tree global --runs 1 --prune 2", cluster=None)
    assert (output["start"], output["keep"], output["items"]) == ("perturbed", 0.5, 40)
    assert output["results"][0]["converged"]


def test_empty_cells_make_singletons_and_unaudited_items(report):
    truth = ["", "", *TRUTH[2:]]
    output = report("--model eta --tree global --runs 1", cluster=[""] * 48, truth=truth)
    (trial,) = output["results"][0]["runs"]
    assert (output["audited"], trial["start"]["under"], trial["merges"]) == (46, 42, 42)


def test_clusters_that_are_right_take_no_requests(simulate):
    status, printed = simulate("--model eta,correlation --tree local --plot p.png", cluster=TRUTH)
    assert status == 0
    assert "local tree (0), and 1 more as good" in printed


def test_a_given_linkage_matrix_is_enough_without_features(report):
    np.save("tree.npy", linkage(SEPARATED))
    output = report("--linkage tree.npy --runs 1", vectors=None)
    assert {tree for _, tree, _ in choices(output)} == {"own"}
    assert all(result["converged"] for result in output["results"])
    assert output["separation"] is None
    assert any(reason.startswith("threshold") for reason in output["skipped"])


def test_the_plot_has_a_line_for_each_choice_and_marks_the_unfinished(simulate, tmp_path):
    simulate("--model eta,threshold --tree global --eta 0.6,0.9 --runs 1 --cap 9 --plot p.svg")
    drawn = (tmp_path / "p.svg").read_text()
    for text in ("eta, global tree", "threshold, local tree", "η = 0.9", "did not converge"):
        assert text in drawn


def test_an_interrupted_comparison_reports_what_had_finished(simulate, monkeypatch):
    finished = []

    def interrupt_the_third_run(*arguments):
        if len(finished) == 2:
            raise KeyboardInterrupt
        finished.append(run(*arguments))
        return finished[-1]

    monkeypatch.setattr(comparison, "run", interrupt_the_third_run)
    status, printed = simulate("--model eta --runs 1 --json")
    output = json.loads(printed)
    assert (status, output["interrupted"], len(output["results"])) == (130, True, 2)


@pytest.mark.parametrize(
    ("flags", "options", "reason"),
    [
        ("--model best", {}, "--model takes one or more of"),
        ("--tree own", {}, "--tree own needs --linkage"),
        ("--eta high", {}, "--eta takes numbers from 0 to 1"),
        ("--eta nan", {}, "--eta takes numbers from 0 to 1"),
        ("--model eta --eta 0.4", {}, "needs eta above 0.5"),
        ("--keep 50", {}, "--keep is a probability"),
        ("--mistakes 1", {}, "--mistakes is a share"),
        ("--plot p.txt", {}, "must end in .png"),
        ("--plot nowhere/p.png", {}, "cannot write there"),
        ("--collection c", {}, "--collection is for --live"),
        ("--live --keep 0.5", {}, "--keep does not go with --live"),
        ("--live --runs 2", {}, "repairs the collection once"),
        ("", {"truth": None}, "truth"),
        ("", {"truth": [""] * 48}, "the truth column is empty"),
    ],
)
def test_bad_flags_and_files_are_refused_with_the_cause(simulate, flags, options, reason):
    status, printed = simulate(flags, **options)
    assert status == 2
    assert reason in printed


def test_the_manual_describes_every_json_field(report):
    def fields(value):
        if isinstance(value, dict):
            return set(value).union(*map(fields, value.values()))
        return set().union(*map(fields, value)) if isinstance(value, list) else set()

    described = re.findall(r"`(\w+)`", PAGE.read_text("utf-8").split("## JSON")[1])
    assert fields(report("--model eta --tree global --runs 1")) <= set(described)


def test_the_manuals_examples_run_and_print_what_it_shows(real_data, tmp_path, monkeypatch, capsys):
    def without_figures(text):
        return set(re.sub(r"[\d,.–]+|─+", "", text).split())

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    (tmp_path / "examples").symlink_to(PAGE.parents[2] / "examples")
    examples = re.findall(r"```console\n\$ (.*?)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    for command, shown in examples:
        monkeypatch.setattr(sys, "argv", command.split())
        with pytest.raises(SystemExit, match=r"^0$"):
            main()
        printed = capsys.readouterr().out
        assert not shown or without_figures(printed) == without_figures(shown)
    assert (tmp_path / "error.png").exists()


@pytest.mark.parametrize("learning", ["", "--learn-every 20"])
def test_a_user_who_reports_pairs_reaches_the_truth(report, learning):
    output = report(f"--model adaptive --runs 1 --user items {learning}", vectors=NOISE)
    assert output["user"] == "items"
    assert output["results"][0]["converged"]
    assert not output["results"][0]["guaranteed"]


def test_learning_is_refused_for_a_user_who_makes_no_decisions(simulate):
    status, printed = simulate("--learn-every 5")
    assert status == 2
    assert "--user items" in printed


def test_an_operator_answers_the_queue(report, simulate):
    (result,) = report("--user operator")["results"]
    (review,) = (trial["review"] for trial in result["runs"])
    assert result["model"] == "adaptive"
    assert review["f1_at_end"] > review["f1_at_start"]
    assert f" {review['halved_at']} " in simulate("--user operator")[1].partition("halve δcc")[2]
