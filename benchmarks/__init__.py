"""Benchmarks: `python -m benchmarks [SECTION...]` prints them as Markdown tables."""
