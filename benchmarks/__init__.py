"""Measurements too slow or too noisy for the tests. Run one with `python -m benchmarks.NAME`."""
