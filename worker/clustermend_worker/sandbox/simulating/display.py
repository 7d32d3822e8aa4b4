"""Printing a simulation's report on the terminal, as text and tables."""

from collections.abc import Iterator

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table

from clustermend_worker.sandbox.simulating.report import (
    ChoiceSummary,
    SimulationReport,
    Trial,
    effort,
)


def print_report(report: SimulationReport, console: Console) -> None:
    """Print the set-up, the data check, the table of results and the conclusions."""
    console.print("\n".join(_setup_lines(report)))
    if report.trees or report.separation:
        console.print("\nData check", style="bold")
        for line in _data_check_lines(report):
            console.print(Padding.indent(line, 2))
    if report.user == "operator":
        console.print("\nAnswers to the review queue", style="bold")
        console.print(_review_table(report))
    elif report.results:
        console.print("\nRequests to reach the truth", style="bold")
        console.print(_requests_table(report))
        console.print()
        for line in _best_choice_lines(report):
            console.print(line, style="bold")
        for result in report.results:
            if not result.converged:
                console.print(_not_converged_line(result, report.cap), style="yellow")
    for reason in report.skipped:
        console.print(f"Not run: {reason}.", style="dim")
    if report.interrupted:
        console.print("Interrupted: this is only what had finished.", style="yellow")


def _setup_lines(report: SimulationReport) -> Iterator[str]:
    """Describe the data, the starting clustering and the user."""
    audited = f", {report.audited:,} of them audited," if report.audited < report.items else ""
    pruned = f", after pruning up to {report.pruned} from each" if report.pruned else ""
    yield f"{report.items:,} items{audited} in {report.true_clusters:,} true clusters{pruned}."
    start = {
        "file": "the file's clusters",
        "live": "the stored clusters",
        "perturbed": f"the truth, each item kept in place with probability {report.keep}",
    }[report.start]
    if report.results:
        runs = report.results[0].runs
        # A perturbed start differs from seed to seed.
        which = " for the first seed" if report.start == "perturbed" and len(runs) > 1 else ""
        start += f" ({runs[0].start}{which})"
    yield f"Start: {start}."
    if report.user == "items":
        yield "The user reports wrong pairs of items."
    if report.mistakes:
        yield f"A share of {report.mistakes:g} of the requests is mistaken."


def _data_check_lines(report: SimulationReport) -> Iterator[str]:
    """Describe how well the trees and similarities fit the truth, and which theorems apply."""
    for tree in report.trees:
        share = f" ({_percent(tree.nodes, tree.clusters)})" if tree.clusters else ""
        yield (
            f"{tree.tree.capitalize()} tree: {tree.nodes:,} of {tree.clusters:,} true clusters"
            f"{share} are a node; purity {tree.purity:.3f}."
        )
    if check := report.separation:
        if check.strict:
            yield "Strict separation holds."
        else:
            sampled = "sampled " if check.examined < report.audited else ""
            yield (
                f"Strict separation does not hold: {_percent(check.separated, check.examined)} of "
                f"{check.examined:,} {sampled}items are separated."
            )
        yield f"Strict threshold separation {'holds' if check.threshold else 'does not hold'}."
    if report.mistakes:
        yield "The paper's guarantees do not apply to a user who makes mistakes."
    elif any(result.guaranteed for result in report.results):
        caveat = ", as far as the audited items show" if report.audited < report.items else ""
        yield f"The paper's guarantees apply to the rows marked below{caveat}."
    elif report.results:
        yield "None of the paper's guarantees applies to these rows: go by the simulation."


def _percent(part: int, whole: int) -> str:
    """Format a share as a percentage. It is rounded down, so that 100% means all."""
    return f"{100 * part // whole}%"


def _new_table(left_titles: list[str]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for title in left_titles:
        table.add_column(title)
    return table


def _requests_table(report: SimulationReport) -> Table:
    """Build the table of the requests that each choice took, sorted by η and then best first."""
    has_range = len(report.results[0].runs) > 1
    has_theorem = any(result.guaranteed for result in report.results)
    table = _new_table(["model", "tree"])
    for title in ("η", "requests", "range", "per error", "converged"):
        if title != "range" or has_range:
            table.add_column(title, justify="right", overflow="fold")
    if has_theorem:
        table.add_column("theorem")

    for result in sorted(report.results, key=lambda r: (r.eta, effort(r.median))):
        median = result.median
        cells = [result.model or "live", result.tree or "", f"{result.eta:g}", _requests(median)]
        if has_range:
            ordered = sorted(result.runs, key=effort)
            best, worst = _requests(ordered[0]), _requests(ordered[-1])
            cells.append(best if best == worst else f"{best}–{worst}")
        error = median.start.over + median.start.under
        cells.append(f"{result.requests / error:.2f}" if result.requests and error else "")
        cells.append(f"{sum(run.converged for run in result.runs)} of {len(result.runs)}")
        if has_theorem:
            cells.append("yes" if result.guaranteed else "")
        table.add_row(*cells, style=None if result.converged else "yellow")
    return table


def _requests(run: Trial) -> str:
    """Format a run's number of requests, after ">" if it did not converge."""
    return f"{run.requests:,}" if run.converged else f">{run.requests:,}"


def _review_table(report: SimulationReport) -> Table:
    """Build the table of an operator's results, from each choice's median run."""
    table = _new_table(["model", "tree"])
    for title in ("η", "halve δcc", "yes at first", "F1", "answers", "δo + δu left"):
        table.add_column(title, justify="right")
    for result in report.results:
        run = result.median
        review = run.review
        if review is None:
            continue
        table.add_row(
            result.model,
            result.tree,
            f"{result.eta:g}",
            "never" if review.halved_at is None else f"{review.halved_at:,}",
            "" if review.yes_at_first is None else f"{review.yes_at_first:.0%}",
            f"{review.f1_at_start:.2f} → {review.f1_at_end:.2f}",
            f"{run.requests:,}, ran out" if review.ran_out else f"{run.requests:,}",
            f"{run.end.over + run.end.under:,}",
        )
    return table


def _best_choice_lines(report: SimulationReport) -> Iterator[str]:
    """For each η with several choices, name the converging one that took the fewest requests."""
    for eta in sorted({result.eta for result in report.results}):
        results = [result for result in report.results if result.eta == eta]
        converged = [result for result in results if result.converged]
        if len(results) > 1 and converged:
            fewest = min(result.median.requests for result in converged)
            best = [result.name for result in converged if result.requests == fewest]
            ties = f", and {len(best) - 1} more as good" if len(best) > 1 else ""
            among = ", of those that always converged" if len(converged) < len(results) else ""
            yield f"Fewest requests at η {eta:g}{among}: {best[0]} ({fewest:,}){ties}."


def _not_converged_line(result: ChoiceSummary, cap: int) -> str:
    """Say how many of a choice's runs did not converge, and what error the worst one left."""
    failed = [run for run in result.runs if not run.converged]
    which = f"in {len(failed)} of {len(result.runs)} runs " if len(result.runs) > 1 else ""
    label = "Left at worst" if len(failed) > 1 else "Left"
    return (
        f"Did not converge: {result.name}, η {result.eta:g}, {which}within {cap:,} requests. "
        f"{label}: {max(failed, key=effort).end}."
    )
