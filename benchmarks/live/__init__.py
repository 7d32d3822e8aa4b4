"""Helpers for the benchmarks of the running service: a workload, traffic and baselines."""
