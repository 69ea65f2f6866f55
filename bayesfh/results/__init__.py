"""Estimates and what can be asked of them: comparison, aggregation, benchmarking and diagnostics."""
