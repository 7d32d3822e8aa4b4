"""Measurements. `python -m benchmarks` runs them; see docs/performance.md."""
