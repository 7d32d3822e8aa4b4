"""The paper's experiments, which benchmarks/results/experiments.md describes."""
