"""Fit the scorers and rewrite their weights. Then judge each record set by a fit without it."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks import repairs
from benchmarks.fitting.rounds import STEPS, all_examples, fit_both, model_of
from benchmarks.real_data import RECORD_SETS
from clustermend.adaptive import weights

HEADER = '''"""The scorers' weights, written by `python -m benchmarks.fitting`.

Each has a row for each feature, the bias, and the output's weights followed by its own bias.
There is a column for each hidden unit.
"""

# fmt: off
# ruff: noqa: E501
'''


def write(both):
    def row(values):
        return f"({', '.join(f'{value:6.3f}' for value in values)}),"

    lines = []
    for title, (hidden, bias, output) in zip(("SPLITTING", "CROSSING"), both, strict=True):
        rows = [f"    {f'{chr(34)}{name}{chr(34)}:':22}{row(w)}" for name, w in hidden.items()]
        lines += [f"{title} = ({{", *rows, f"{'},':26}{row(bias)}", f"{'':26}{row(output)}", ")"]
    Path(weights.__file__).write_text(HEADER + "\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        fits = partial(fit_both, all_examples(pool), STEPS)
        shipped, *held_out = pool.map(fits, [None, *RECORD_SETS])
        write(shipped)
        repairs.show(pool.map(repairs.figures, RECORD_SETS, map(model_of, held_out)))
