"""The paper's experiments. `python -m benchmarks.experiments`; see docs/experiments.md."""
