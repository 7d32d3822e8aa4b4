"""The plot of error against requests, for `--plot`.

It has a row of two panels for each η, with a line for the median run of each choice.
"""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from clustermend_worker.errors import UserError
from clustermend_worker.sandbox.simulating.report import ChoiceSummary, SimulationReport

# These are Okabe and Ito's colours, which colour-blind readers can tell apart.
_MODEL_COLOURS = {
    "adaptive": "#000000",
    "eta": "#0072B2",
    "correlation": "#E69F00",
    "unrestricted": "#009E73",
    "threshold": "#CC79A7",
}
_TREE_DASHES = {"global": "-", "robust": "--", "local": ":", "own": "-."}
_FORMATS = (".png", ".svg", ".pdf")
# The requests' axis is logarithmic if the longest run is over this many times the shortest, which
# a linear axis would squeeze into a corner.
_LOG_AXIS_RATIO = 8


def check_destination(path: Path) -> None:
    """Raise UserError if the plot could not be written, so that this shows before the long runs."""
    if path.suffix.lower() not in _FORMATS:
        raise UserError(f"--plot {path}: the name must end in {', '.join(_FORMATS)}")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise UserError(f"--plot {path}: cannot write there")
    if find_spec("matplotlib") is None:
        raise UserError('--plot needs Matplotlib: in a checkout, pip install ".[plot]"')


def write_plot(report: SimulationReport, path: Path) -> None:
    """Write the plot. A cross marks the end of a run that did not converge."""
    from matplotlib.figure import Figure

    etas = sorted({result.eta for result in report.results})
    figure = Figure(figsize=(11, 0.4 + 3.4 * len(etas)), layout="constrained")
    lines = {}
    for eta, panels in zip(etas, figure.subplots(len(etas), 2, squeeze=False), strict=True):
        results = [result for result in report.results if result.eta == eta]
        lengths = [result.median.requests for result in results]
        for result in results:
            lines[result.name] = _draw_run(result, *panels)
        for panel, label in zip(panels, ("error, δo + δu", "pair error, δcc"), strict=True):
            if max(lengths) > _LOG_AXIS_RATIO * min(lengths) > 0:
                panel.set_xscale("log")
            panel.set(title=f"η = {eta:g}", xlabel="requests", ylabel=label, ylim=(0, None))
            panel.set_xlim(left=0 if panel.get_xscale() == "linear" else max(1, min(lengths) / 30))
            panel.spines[["top", "right"]].set_visible(False)
            panel.grid(alpha=0.25)
    title = None if all(r.median.converged for r in report.results) else "× did not converge"
    figure.legend(
        list(lines.values()), list(lines), loc="outside right upper", frameon=False, title=title
    )
    try:
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise UserError(f"cannot write the plot to {path}: {error.strerror}") from None


def _draw_run(result: ChoiceSummary, left: Any, right: Any) -> Any:
    """Draw a choice's median run, δo + δu on the left and δcc on the right, and return a line."""
    requests, over, under, pairs = np.array(result.median.curve).T
    colour = _MODEL_COLOURS.get(result.model or "", "black")
    dashes = _TREE_DASHES.get(result.tree or "", "-")
    for panel, error in ((left, over + under), (right, pairs)):
        (line,) = panel.plot(requests, error, dashes, color=colour, linewidth=1.3)
        if not result.median.converged:
            panel.plot(requests[-1], error[-1], "x", color=colour, clip_on=False)
    return line
