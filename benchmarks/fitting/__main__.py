"""Fit the adaptive model's scorers, and rewrite core/clustermend/models/adaptive/weights.py.

Then evaluate each record set with scorers that were fitted without that set.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks import repairs
from benchmarks.fitting.rounds import STEPS, all_examples, fit_both, model_of
from benchmarks.fitting.training import write
from benchmarks.real_data import RECORD_SETS
from clustermend.models.adaptive import weights

if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        fits = partial(fit_both, all_examples(pool), STEPS)
        shipped, *held_out = pool.map(fits, [None, *RECORD_SETS])
        write(
            weights,
            "benchmarks.fitting",
            dict(zip(("SPLITTING", "CROSSING"), shipped, strict=True)),
        )
        repairs.show(pool.map(repairs.figures, RECORD_SETS, map(model_of, held_out)))
