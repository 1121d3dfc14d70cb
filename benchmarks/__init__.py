"""Measurements, one command a table: see docs/benchmarks.md."""
