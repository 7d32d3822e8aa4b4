"""The plots of benchmarks/results/experiments.md."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter
from PIL import Image

from benchmarks.experiments.grid import ETAS, KEEP, PRUNED, TREE_MODELS, marks

COLOURS = ("#D55E00", "#E69F00", "#009E73", "#0072B2", "#56B4E9")


def draw(runs, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, plot in {"requests": _requests, "error": _error, "robust": _robust}.items():
        figure, path = plot(runs), folder / f"{name}.png"
        for panel in figure.axes:
            panel.spines[["top", "right"]].set_visible(False)
            panel.grid(alpha=0.25)
        handles, labels = figure.axes[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)
        figure.savefig(path, dpi=100)
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
        small.save(path, optimize=True)


def _panels(rows, columns):
    figure = Figure(figsize=(10, 0.6 + 2.7 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)


def _against_eta(panel, runs, label, colour, **wanted):
    """Plot the median requests, in a band from the first to the third quartile."""
    requests = [runs.values("requests", eta=eta, **wanted) for eta in ETAS]
    low, middle, high = np.percentile(requests, (25, 50, 75), axis=1)
    panel.plot(ETAS, middle, "o-", color=colour, label=label, markersize=4)
    panel.fill_between(ETAS, low, high, color=colour, alpha=0.15, linewidth=0)
    panel.update_datalim([(ETAS[0], runs.cap / 2)])  # Give the axis a height if no run converged.
    panel.axhline(runs.cap, color="grey", linestyle=":", linewidth=1)
    panel.set(yscale="log", xticks=ETAS, xlabel="η", ylabel="requests")
    panel.set_xticklabels(map(str, ETAS))
    panel.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    panel.label_outer()


def _requests(runs):
    figure, panels = _panels(len(KEEP), len(TREE_MODELS))
    for keep, row in zip(KEEP, panels, strict=True):
        for model, panel in zip(TREE_MODELS, row, strict=True):
            panel.set_title(f"{model}, keep {keep}")
            for pruned, colour in zip(PRUNED, (COLOURS[0], *COLOURS[2:4]), strict=True):
                where = {"model": model, "tree": "global", "keep": keep, "pruned": pruned}
                _against_eta(panel, runs, f"{pruned} pruned", colour, **where)
    return figure


def _robust(runs):
    figure, panels = _panels(len(KEEP), len(PRUNED))
    for keep, row in zip(KEEP, panels, strict=True):
        for pruned, panel in zip(PRUNED, row, strict=True):
            panel.set_title(f"{pruned} pruned, keep {keep}")
            for tree, colour in (("global", COLOURS[0]), ("robust", COLOURS[3])):
                where = {"model": "unrestricted", "tree": tree, "keep": keep, "pruned": pruned}
                _against_eta(panel, runs, f"{tree} tree", colour, **where)
    return figure


def _error(runs):
    figure, (row,) = _panels(1, len(TREE_MODELS))
    for model, panel in zip(TREE_MODELS, row, strict=True):
        for eta, colour in zip(ETAS, COLOURS, strict=True):
            curves = runs.values("curve", model=model, tree="global", keep=0.5, pruned=0, eta=eta)
            panel.plot(marks(runs.cap), np.median(curves, axis=0), color=colour, label=f"η = {eta}")
        panel.set(title=model, xscale="log", xlim=(10, runs.cap), xlabel="requests", ylabel="δcc")
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        panel.label_outer()
    return figure
