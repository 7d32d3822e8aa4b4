"""The benchmarks. `python -m benchmarks` runs them; see benchmarks/README.md."""
