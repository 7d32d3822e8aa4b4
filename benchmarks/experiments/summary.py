"""The tables of the newsgroup runs. A run that did not converge counts as the cap."""

import math
from itertools import product

import numpy as np

from benchmarks.experiments.grid import ETAS, KEEP, METHODS, PRUNED, TREE_MODELS, data, tree_of
from benchmarks.experiments.markdown import table
from clustermend.simulation.diagnosis import agreement, separation


class Runs:
    """Outcomes by case, to be picked by any of a case's fields."""

    def __init__(self, outcomes, cap):
        self.outcomes, self.cap = outcomes, cap
        self.samples = sorted({case.sample for case in outcomes})

    def pick(self, **wanted):
        """Return the matching runs, in the grid's order. A tuple stands for any of its values."""
        allowed = {k: v if isinstance(v, tuple) else (v,) for k, v in wanted.items()}
        return {
            case: outcome
            for case, outcome in self.outcomes.items()
            if all(getattr(case, field) in values for field, values in allowed.items())
        }

    def values(self, field, **wanted):
        return np.array([getattr(outcome, field) for outcome in self.pick(**wanted).values()])

    def median(self, field="requests", **wanted):
        values = np.sort(self.values(field, **wanted))
        return f"{'>' if values[len(values) // 2] >= self.cap else ''}{round(np.median(values)):,}"

    def cell(self, **wanted):
        """Return the median requests, and in brackets how many runs did not converge."""
        failed = np.count_nonzero(~self.values("converged", **wanted))
        return self.median(**wanted) + (f" ({failed})" if failed else "")


def tables(runs):
    return {
        "the data": _data(runs),
        **{f"requests at keep {keep}": _requests(runs, keep) for keep in KEEP},
        "bounds": _bounds(runs),
        "unrestricted": _unrestricted(runs),
        "small error": _small_error(runs),
        "robust tree": _robust(runs),
    }


def _data(runs):
    rows = []
    for pruned in PRUNED:
        sets = [data(sample, pruned) for sample in runs.samples]
        sizes = [len(truth) for _, truth in sets]
        row = [pruned, f"{min(sizes)}–{max(sizes)}"]
        for keep in KEEP:
            start = runs.values("start", model="threshold", eta=ETAS[0], keep=keep, pruned=pruned)
            row.append(" / ".join(f"{round(error):,}" for error in np.median(start, axis=0)))
        for kind in ("global", "robust"):
            found = [agreement(tree_of(s, pruned, kind), data(s, pruned)[1]) for s in runs.samples]
            nodes = f"{sum(f.nodes for f in found)} of {sum(f.clusters for f in found)}"
            row.append(f"{np.mean([f.purity for f in found]):.2f}; {nodes}")
        rows.append([*row, f"{sum(separation(*pair).separated for pair in sets) / sum(sizes):.0%}"])
    starts = [f"δo / δu / δcc at keep {keep}" for keep in KEEP]
    trees = [f"{kind} tree: purity; groups that are a node" for kind in ("global", "robust")]
    return table(["pruned", "posts", *starts, *trees, "posts strictly separated"], *rows)


def _requests(runs, keep):
    rows = []
    for pruned, eta in product(PRUNED, ETAS):
        where = {"keep": keep, "pruned": pruned, "eta": eta}
        rows.append([pruned, eta, *(runs.cell(model=m, tree=t, **where) for m, t in METHODS)])
    return table(["pruned", "η", *(f"{m}, {t}" for m, t in METHODS)], *rows, labels=2)


def _bound(case, outcome):
    """Return the number of requests that the model's theorem allows on stable data.

    The theorem of `unrestricted` states no constant, so it is taken to be 1.
    """
    over, under, pairs = outcome.start
    truth = data(case.sample, case.pruned)[1]
    if case.model == "eta":
        return over + 2 * (under + len(set(truth))) * math.log(len(truth), 1 / (1 - case.eta))
    return pairs if case.model == "correlation" else over + under**2


def _bounds(runs):
    rows = []
    for model, pruned in product(TREE_MODELS, (PRUNED[0], PRUNED[-1])):
        row = [model, pruned]
        for eta in ETAS:
            picked = runs.pick(model=model, tree="global", keep=KEEP[0], pruned=pruned, eta=eta)
            within = sum(o.converged and o.requests <= _bound(c, o) for c, o in picked.items())
            row.append(f"{within} of {len(picked)}")
        rows.append(row)
    return table(["model", "pruned", *(f"η = {eta}" for eta in ETAS)], *rows, labels=2)


def _unrestricted(runs):
    rows = []
    for pruned, tree in product((PRUNED[0], PRUNED[-1]), ("global", "robust")):
        row = [pruned, tree]
        for eta in (0, *ETAS[:2]):
            where = {"model": "unrestricted", "tree": tree, "keep": KEEP[0], "pruned": pruned}
            row += runs.median("near", eta=eta, **where), runs.cell(eta=eta, **where)
        rows.append(row)
    titles = (f"η = {eta}: {goal}" for eta in (0, *ETAS[:2]) for goal in ("close", "done"))
    return table(["pruned", "tree", *titles], *rows, labels=2)


def _small_error(runs):
    rows = []
    for model in TREE_MODELS:
        where = {"model": model, "tree": "global", "keep": KEEP[-1], "eta": ETAS}
        shares = (np.mean(runs.values("requests", pruned=p, **where) < 100) for p in PRUNED)
        rows.append([model, *(f"{share:.0%}" for share in shares)])
    return table(["model", *(f"{pruned} pruned" for pruned in PRUNED)], *rows)


def _robust(runs):
    rows = []
    for model in TREE_MODELS:
        row = [model]
        for pruned in PRUNED:
            robust, plain = (
                runs.values("requests", model=model, tree=tree, pruned=pruned, eta=ETAS)
                for tree in ("robust", "global")
            )
            ratio = np.exp(np.log(robust / plain).mean())
            row.append(f"{ratio:.2f}; {(robust < plain).sum()} to {(robust > plain).sum()}")
        rows.append(row)
    return table(["model", *(f"{pruned} pruned" for pruned in PRUNED)], *rows)
